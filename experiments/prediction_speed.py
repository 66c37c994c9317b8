"""The time and memory of `sbart-dist predict` on a long file, from a default fit of 1,000 rows and 8 predictors."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table


def command(*arguments: object) -> dict[str, object]:
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "sbart_dist.cli", *map(str, arguments)], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"sbart-dist {arguments[0]} failed")
    return {
        "seconds": round(time.perf_counter() - began),
        "CPU seconds": round(usage.ru_utime + usage.ru_stime),
        "peak MB": usage.ru_maxrss // 1024,
    }


def simulated_table(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((rows, 8)).round(5)).add_prefix("x")
    return table.assign(y=3 * table["x0"] + np.sin(6 * table["x1"]) + rng.normal(0, 0.3, rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*", default=[20_000, 200_000])
    sizes = parser.parse_args().rows
    table, results = simulated_table(max(1000, *sizes)), []
    with tempfile.TemporaryDirectory() as folder:
        file, fit = Path(folder, "rows.csv"), Path(folder, "fit")
        table[:1000].to_csv(file, index=False)
        command("fit", file, "--target", "y", "--output", fit)
        for rows in sizes:
            table[:rows].to_csv(file, index=False)
            results.append({"rows": f"{rows:,}"} | command("predict", fit, file, "--above", 2))
    print_table("Mean, sd, five quantiles and one exceedance for each row", results)


if __name__ == "__main__":
    main()
