"""The answers of `average` and `contrast` as one table, for a terminal, a spreadsheet or a paper."""

import io

import pandas as pd

from sbart_dist.data.tables import write_csv
from sbart_dist.model.effects.predictors import shown
from sbart_dist.model.effects.tables import SUMMARIES
from sbart_dist.report.tables import latex_number, latex_text, rounded

_MAX_PRINTED_LINES = 200


def stacked(
    means: pd.DataFrame, quantiles: pd.DataFrame | None, exceedances: pd.DataFrame | None
) -> pd.DataFrame:
    """A column `statistic` tells them apart, in the names of `sbart-dist predict`. A group's lines stay together."""
    parts = []
    for table, column, prefix in (
        (means, None, "mean"),
        (quantiles, "level", "q"),
        (exceedances, "threshold", "p_above_"),
    ):
        if table is not None:
            names = (
                table[column].map(lambda point, prefix=prefix: f"{prefix}{point:.10g}") if column else prefix
            )
            groups = table.index // (len(table) // len(means))
            parts.append(table[SUMMARIES].assign(statistic=names).set_axis(groups))
    answers = pd.concat(parts).sort_index(kind="stable")[["statistic", *SUMMARIES]]
    labels = means.drop(columns=SUMMARIES).rename(columns={"statistic": "statistic (predictor)"})
    return labels.join(answers).reset_index(drop=True)


def effects_text(table: pd.DataFrame, form: str) -> str:
    """As "csv", in full; or as "text" or "latex", each line rounded by the width of its interval."""
    if form == "csv":
        write_csv(table, file := io.StringIO())
        return file.getvalue()
    part = table if form == "latex" else table[:_MAX_PRINTED_LINES]
    labels = part.drop(columns=SUMMARIES).astype(object).map(_cell).to_numpy().tolist()
    numbers = [
        [rounded(value, (line[2] - line[1]) / 4)[0] for value in line] for line in part[SUMMARIES].to_numpy()
    ]
    if form == "latex":
        return _latex(list(table), labels, numbers)
    lines = [label + number for label, number in zip(labels, numbers, strict=True)]
    text = pd.DataFrame(lines, columns=list(map(_cell, table))).to_string(index=False)
    more = len(table) - len(part)
    return text + (f"\n... and {more:,} more lines, which --output or --format writes." if more else "")


def _latex(header: list[str], labels: list[list[str]], numbers: list[list[str]]) -> str:
    def line(words: list[str], values: list[str]) -> str:
        return " & ".join([*map(latex_text, words), *map(latex_number, values)]) + r" \\"

    alignment = "l" * len(labels[0]) + "r" * len(SUMMARIES)
    start = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    body = [line(header, []), r"\midrule", *map(line, labels, numbers)]
    return "\n".join([*start, *body, r"\bottomrule", r"\end{tabular}", ""])


def _cell(value: object) -> str:
    """Control codes would act on a terminal."""
    text = "missing" if pd.isna(value) else shown(value)
    return "".join(character if character.isprintable() else " " for character in text)
