"""The time and memory of `sbart-dist effects`, beside those of the default fit of 2,000 rows that it reads."""

import argparse
import tempfile
from pathlib import Path

from common import print_table
from prediction_speed import command, simulated_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*", default=[2000, 200_000])
    parser.add_argument("--draws", type=int, default=400, help="that each contrast uses")
    args = parser.parse_args()
    table = simulated_table(max(2000, *args.rows))
    question = ["--vary", "x0=0.2,0.8", "--quantiles", "0.5,0.9", "--draws", args.draws]
    with tempfile.TemporaryDirectory() as folder:
        file, fit = Path(folder, "rows.csv"), Path(folder, "fit")
        table[:2000].to_csv(file, index=False)
        results = [{"command": "fit"} | command("fit", file, "--target", "y", "--output", fit)]
        for rows in args.rows:
            table[:rows].to_csv(file, index=False)
            results.append({"command": f"effects, {rows:,} rows"} | command("effects", fit, file, *question))
    print_table("A contrast of the mean and of two quantiles", results)


if __name__ == "__main__":
    main()
