"""What the study commands print."""

import math
import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich.console import Console

from sbart_dist.store.credentials import redact

if TYPE_CHECKING:
    from sbart_dist.results.status import Status
    from sbart_dist.results.study import Study
    from sbart_dist.study.planning.plan import StudyPlan

# Metric, heading and format of each column of the summary. The first two also show their standard error.
_COLUMNS = (
    ("tv", "TV", ".3f"),
    ("log_density", "log density", ".3f"),
    ("coverage_90", "90% int.", ".0%"),
    ("band_coverage", "95% band", ".0%"),
    ("rhat_median", "R-hat", ".2f"),
    ("ess_median", "ESS", ".0f"),
    ("rejected_mean", "rejected", ".0f"),
    ("fit_seconds", "fit s", ".1f"),
)
_AUTO_COLUMNS = (("iterations", "iterations", ",.0f"), ("converged", "met targets", ".0%"))
_MOST_LISTED = 8


def console(stderr: bool = False) -> Console:
    """Prints text as it is: a user's brackets are not markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def describe_plan(plan: "StudyPlan") -> str:
    replications = sum(setting.replications for setting in plan.settings)
    chains = sum(setting.replications * setting.chains for setting in plan.settings)
    counts = [
        _count(len(plan.settings), "setting"),
        _count(replications, "replication"),
        _count(chains, "chain"),
    ]
    return f"Study in {redact(plan.output)}: {', '.join(counts)} in all"


def show_plan(plan: "StudyPlan") -> None:
    from omegaconf import OmegaConf

    config = plan.options.model_dump() | {
        "replications": plan.settings[0].replications,
        "output": plan.output,
    }
    print("# The resolved config" + (" of the first setting" if len(plan.settings) > 1 else ""))
    print(OmegaConf.to_yaml(redact(config)))
    rows = [
        [
            *(_text(redact(setting.value(key))) for key in plan.swept),
            str(setting.replications),
            str(setting.chains),
        ]
        for setting in plan.settings
    ]
    _print_table([*plan.swept, "replications", "chains"], rows, len(plan.swept))
    print("\n".join(["", describe_plan(plan), *plan.notes]))


def show_summary(study: "Study") -> None:
    from sbart_dist.results.counts import FEWER_NOTE, count_mark, fewer_values
    from sbart_dist.results.study import own_metrics

    caveats, summary, fewer = study._recorded_caveats, study.summary, fewer_values(study)
    columns = [column for column in _COLUMNS if summary[column[0]].notna().any()]
    if not columns:
        return
    own = own_metrics(study)[:_MOST_LISTED]
    columns += [(name, name, ".4g") for name in own]
    columns += [column for column in _AUTO_COLUMNS if column[0] in summary]
    counts = ["reps", "failed"] if any(setting.failed for setting in study.settings) else ["reps"]
    rows = []
    for setting, (_, means) in zip(study.settings, summary.iterrows(), strict=True):
        cells = [*map(_text, setting.values.values()), str(len(setting.scores))]
        cells += [str(len(setting.failed))] if "failed" in counts else []
        for metric, _, form in columns:
            error = means[f"{metric}_se"] if metric in ("tv", "log_density", *own) else math.nan
            mean = _with_error(means[metric], error, form, ".2g" if metric in own else ".3f")
            mean += " expected" if (metric, setting.rejected_kind) == ("rejected_mean", "expectation") else ""
            cells.append(mean + count_mark(fewer.get((setting.name, metric))))
        rows.append(cells)
    print("\nMeans over replications (standard errors):")
    _print_table([*study.swept, *counts, *(heading for _, heading, _ in columns)], rows, len(study.swept))
    if any(metric == shown[0] for _, metric in fewer for shown in columns):
        print(FEWER_NOTE)
    if "expectation" in set(summary["rejected_kind"]):
        print(
            "The default model's sampler rejects no points: its figure is how many the paper's would, on average."
        )

    _show_estimands(study)
    show_caveats(caveats)
    _show_task_warnings(study)

    _show_notes(study)
    _print_some(
        [f"Warning: {one.label}: {text}" for one in study.settings for text in one._misfit_advice], most=4
    )
    if warnings := {one.label: advice for one in study.settings if (advice := one._convergence_advice)}:
        print(f"\nConvergence is in doubt for {len(warnings)} of {_count(len(study.settings), 'setting')}:")
        _print_some([f"  {label}: {' '.join(advice)}" for label, advice in warnings.items()], most=4)
        if any("mcmc." in line for advice in warnings.values() for line in advice):
            print(
                "More draws or chains extend this output; another warm-up, thinning or budget needs a new one."
            )


def show_caveats(caveats: list[str]) -> None:
    if caveats:
        print("\n" + "\n".join(caveats))


def _show_estimands(study: "Study") -> None:
    from sbart_dist.results.estimands import MEASURES

    if not any(setting.estimand_names for setting in study.settings) or study.estimands.empty:
        return
    table, labels = study.estimands, {setting.name: setting.label for setting in study.settings}
    shown = [name for name in ("estimate", *MEASURES) if table[name].notna().any()]
    rows = [
        [row["estimand"], labels[row["setting"]], str(row["replications"])]
        + [_with_error(row[name], row[f"{name}_se"], ".3g", ".2g") for name in shown]
        for row in table.to_dict("records")
    ]
    print()
    _print_table(["estimand", "setting", "reps", *shown], rows, 2)


def _with_error(mean: float, error: float, form: str, error_form: str) -> str:
    text = "-" if math.isnan(mean) else format(mean, form)
    return text if math.isnan(error) else f"{text} ({error:{error_form}})"


def _show_notes(study: "Study") -> None:
    """Those of each setting's first replication. A note that is not true of every setting names its own."""
    scored = [setting for setting in study.settings if setting.scores]
    labels: dict[str, list[str]] = {}
    for setting in scored:
        for note in dict.fromkeys(setting.notes(min(setting.scores))):
            labels.setdefault(note, []).append(setting.label)
    lines = []
    for note, (first, *others) in labels.items():
        where = f"{first}, and {_count(len(others), 'other setting')}" if others else first
        lines.append(f"Note: {note}" + ("" if len(others) + 1 == len(scored) else f" ({where})"))
    _print_some(lines)


def _show_task_warnings(study: "Study") -> None:
    if any(setting.task_warnings for setting in study.settings):
        counts = study.task_warnings.groupby("warning")[["count", "replications"]].sum()
        print("\nThe tasks raised warnings, which open_study(DIR).task_warnings lists:")
        ranked = counts.sort_values("count", ascending=False).itertuples()
        _print_some(
            [f"  {times:,} in {_count(spread, 'replication')}: {text}" for text, times, spread in ranked]
        )


def show_next_steps(plan: "StudyPlan") -> None:
    from sbart_dist.study.tracking.comparison_view import directions_to_view

    print(f"\nWrite the report, one HTML page:  sbart-dist report {shlex.quote(plan.output)}")
    if plan.options.tracking.enabled:
        print(directions_to_view(plan.output))


def show_status(status: "Status", note: str | None = None) -> None:
    rows = [
        [one.label, *(f"{count:,}" for count in (one.done, one.running, len(one.failed), one.waiting))]
        for one in status.settings
    ]
    _print_table(["tasks of", "done", "running", "failed", "waiting"], rows, 1)
    if status.is_complete:
        print("\nAll is done.")
    elif note and not status.driver:
        print(f"\n{note}")
    elif status.driver:
        print(f"\nA driver is at work: process {status.driver['pid']} on {status.driver['host']}.")
    else:
        print(
            "\nNo driver is at work. The command that started the study resumes it, as does 'sbart-dist resume'."
        )


def show_failures(status: "Status", tracebacks: bool) -> None:
    failures = status.failures
    by_cause = defaultdict(list)
    for unit, record in failures.items():
        by_cause[record["message"]].append(unit)
    if failures:
        print(f"\n{_count(len(failures), 'task')} failed. Running the same command again retries them.")
    lines = []
    for message, (first, *others) in by_cause.items():
        more = f" and {len(others):,} more" if others else ""
        details = f"\n{failures[first]['traceback']}" if tracebacks else ""
        hosts = sorted({host for unit in (first, *others) for host in failures[unit].get("hosts", ())})
        where = f" (on {', '.join(hosts[:_MOST_LISTED])})" if hosts else ""
        lines.append(f"  {first}{more}{where}: {message}{details}")
    _print_some(lines, len(lines) if tracebacks else _MOST_LISTED)
    if failures and not tracebacks:
        print("'sbart-dist status DIR --traceback' shows where they arose.")


def _print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], n_labels: int) -> None:
    """Never cut short to fit the terminal. The first `n_labels` columns are aligned left."""
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (f"{cell:{'<' if at < n_labels else '>'}{widths[at]}}" for at, cell in enumerate(line))
        print("  ".join(cells))


def _print_some(lines: list[str], most: int = _MOST_LISTED) -> None:
    for line in lines[:most]:
        print(line)
    if len(lines) > most:
        print(f"  ... and {len(lines) - most:,} more")


def _text(value: object) -> str:
    return "-" if value is None else str(value)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
