"""A study's results as the tables of a paper, in LaTeX, Markdown or CSV."""

import csv
import io
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sbart_dist.errors import InputError
from sbart_dist.report.labels import estimand_columns, metric_named
from sbart_dist.results.counts import FEWER_NOTE, count_mark, fewer_values
from sbart_dist.results.study import Study, own_metrics
from sbart_dist.scoring.columns import REJECTED_KIND

_MAIN = ("tv", "log_density", "crps", "coverage_90")
_NOTE = "Monte Carlo standard errors are in parentheses."
_FAILED = "failed replications"  # which no metric can be named
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{"[": "{[}", "*": "{*}"},  # at the start of a row, the \\ before would take them as its own
}


class _Cell(NamedTuple):
    mean: str
    error: str = ""
    values: int | None = None  # how many the mean rests on, if fewer than its row's replications


class _Table(NamedTuple):
    labels: list[str]  # the headings of the columns of text
    columns: dict[str, str]  # the name and the heading of each column of numbers
    rows: list[tuple[list[str], list[_Cell]]]  # the text, and the numbers


def format_table(
    study: Study, format: str = "markdown", metrics: Sequence[str] | None = None, only: str | None = None
) -> str:
    """A study's means as the text of a table, each rounded to its Monte Carlo error.

    Failed replications get a column, and a mean that some finished replications lack is marked with its count.
    Markdown and LaTeX also carry `Study.caveats`, as notes and as comments.

    Parameters
    ----------
    study : Study
        From `open_study`.
    format : {"markdown", "latex", "csv"}
        LaTeX needs the booktabs package.
    metrics : sequence of str, optional
        The columns. By default the main metrics and your own, and then a table of any estimands.
    only : {"metrics", "estimands"}, optional
        Leave the other table out.

    Returns
    -------
    str
        A row for each setting.
    """
    writers: dict[str, Callable[[list[_Table], list[str]], str]] = {
        "latex": _latex,
        "markdown": _markdown,
        "csv": _csv,
    }
    if format not in writers or only not in (None, "metrics", "estimands"):
        raise InputError(f"the format is one of {', '.join(writers)}, and `only` is metrics or estimands")
    notes = [_NOTE, *study.caveats]
    if study.metrics.empty:
        raise InputError(f"{study.name} has no finished replication")
    tables = [] if only == "estimands" else [_metrics_table(study, metrics)]
    if only == "estimands" or (only is None and metrics is None and len(study.estimands)):
        tables.append(_estimands_table(study))
    if any(cell.values for table in tables for _, cells in table.rows for cell in cells):
        notes.insert(1, FEWER_NOTE)
    return writers[format](tables, notes)


def rounded(mean: float, error: float) -> tuple[str, str]:
    """Both to the second digit of the error or, without one, the mean to four digits."""
    if not math.isfinite(mean):
        return ("" if math.isnan(mean) else str(mean)), ""
    if not (math.isfinite(error) and error > 1e-12 * abs(mean)):
        return (f"{mean:.0f}" if 1000 <= abs(mean) < 1e9 else f"{mean:.4g}"), ""
    decimals = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    first, second = (f"{round(value, decimals) + 0:.{max(decimals, 0)}f}" for value in (mean, error))
    return first, second


def _metrics_table(study: Study, metrics: Sequence[str] | None) -> _Table:
    summary = study.summary.loc[[one.name for one in study.settings if one.scores or one.failed]]
    names = metrics or [name for name in (*_MAIN, *own_metrics(study)) if summary[name].notna().any()]
    columns = {name: metric_named(name, study).title for name in names}
    kinds = (
        [REJECTED_KIND] if "rejected_mean" in names and "expectation" in set(summary[REJECTED_KIND]) else []
    )
    return _table(
        study,
        summary.fillna({REJECTED_KIND: ""}).reset_index().to_dict("records"),
        kinds,
        columns,
        fewer_values(study),
    )


def _estimands_table(study: Study) -> _Table:
    if study.estimands.empty:
        raise InputError(f"{study.name} has no results for any estimand")
    records = study.estimands.sort_values("estimand", kind="stable").to_dict("records")
    return _table(study, records, ["estimand"], estimand_columns(study.estimands), {})


def _table(
    study: Study,
    records: list[Any],
    first: list[str],
    columns: dict[str, str],
    fewer: dict[tuple[str, str], int],
) -> _Table:
    settings = {setting.name: setting for setting in study.settings}  # pandas would turn a value 20 into 20.0
    counts = {"replications": "Replications"}
    if any(setting.failed for setting in study.settings):
        counts[_FAILED] = "Failed"
    rows = []
    for record in records:
        setting = settings[record["setting"]]
        swept = ["" if value is None else str(value) for value in setting.values.values()]
        cells = [_Cell(str(count)) for count in (record["replications"], len(setting.failed))][: len(counts)]
        for name in columns:
            mean, error = rounded(record[name], record.get(f"{name}_se", math.nan))
            cells.append(_Cell(mean, error, fewer.get((setting.name, name))))
        rows.append(([*(record[name] for name in first), *swept], cells))
    return _Table([*first, *study.swept], counts | columns, rows)


def latex_text(cell: str) -> str:
    return "".join(_LATEX.get(character, character) for character in _one_line(cell))


def latex_number(mean: str, error: str = "") -> str:
    mean = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", mean).replace("inf", r"\infty")
    return (f"${mean}$" if mean else "--") + (f" (${error}$)" if error else "")


def _latex(tables: list[_Table], notes: list[str]) -> str:
    lines = [r"% Needs \usepackage{booktabs}. " + notes[0], *(f"% {_one_line(note)}" for note in notes[1:])]
    for table in tables:
        lines += [f"\\begin{{tabular}}{{{'l' * len(table.labels)}{'r' * len(table.columns)}}}", r"\toprule"]
        lines += [" & ".join(map(latex_text, [*table.labels, *table.columns.values()])) + r" \\", r"\midrule"]
        for words, cells in table.rows:
            numbers = (latex_number(mean, error) + count_mark(n) for mean, error, n in cells)
            lines.append(" & ".join([*map(latex_text, words), *numbers]) + r" \\")
        lines += [r"\bottomrule", r"\end{tabular}", ""]
    return "\n".join(lines)


def _markdown(tables: list[_Table], notes: list[str]) -> str:
    def text(cell: str) -> str:
        return re.sub(r"([\\`*\[\]<>|~&$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", _one_line(cell))

    blocks = []
    for table in tables:
        lines = [list(map(text, [*table.labels, *table.columns.values()]))]
        lines.append(["---"] * len(table.labels) + ["---:"] * len(table.columns))
        for words, cells in table.rows:
            numbers = ((f"{mean} ({error})" if error else mean) + count_mark(n) for mean, error, n in cells)
            lines.append([*map(text, words), *numbers])
        blocks.append("".join(f"| {' | '.join(line)} |\n" for line in lines))
    return "\n".join([*blocks, *(f"{text(note)}\n" for note in notes)])


def _csv(tables: list[_Table], _notes: list[str]) -> str:
    """One table: an estimand's rows follow those of the metrics, in columns of their own."""
    rows = []
    for table in tables:
        counted = {
            name
            for _, cells in table.rows
            for name, cell in zip(table.columns, cells, strict=True)
            if cell.values
        }
        for words, cells in table.rows:
            row = dict(zip(table.labels, map(_escape_formula, words), strict=True))
            for name, cell in zip(table.columns, cells, strict=True):
                row["failed" if name == _FAILED and "failed" not in table.columns else name] = cell.mean
                if name not in ("replications", _FAILED, "truth"):
                    row[f"{name}_se"] = cell.error
                if name in counted:
                    row[f"{name}_n"] = str(cell.values or (cells[0].mean if cell.mean else 0))
            rows.append(row)
    names, file = list(dict.fromkeys(name for row in rows for name in row)), io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerows(
        [list(map(_escape_formula, names)), *([row.get(name, "") for name in names] for row in rows)]
    )
    return file.getvalue()


def _escape_formula(cell: str) -> str:
    """A spreadsheet would run text that begins like a formula."""
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not re.fullmatch(
        r"[-+][\d.]+(e[-+]?\d+)?", cell
    )
    return f"'{cell}" if is_formula else cell


def _one_line(cell: str) -> str:
    return "".join(character if character.isprintable() else " " for character in cell)
