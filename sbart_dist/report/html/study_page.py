"""What the report of a study says. Only the tables grow with the study, and they are capped too."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.report.comparisons import paired_differences, plot_differences
from sbart_dist.report.fits import ReplicationFit
from sbart_dist.report.html.sections import HtmlTable, Page, Section, draw_fit, listed, with_error
from sbart_dist.report.labels import METRICS, data_keys, estimand_columns, kind_of, main_metric, metric_named
from sbart_dist.report.plots.metrics import plot_metric, swept_numbers
from sbart_dist.report.plots.zip_plot import plot_zip
from sbart_dist.results.counts import FEWER_NOTE, count_mark, fewer_values
from sbart_dist.results.study import SettingResults, Study, own_metrics
from sbart_dist.scoring.columns import AUTO_METRICS

DETAILED = 6

_PLOTTED = ("tv", "log_density", "coverage_90", "band_coverage", "rejected_mean", "fit_seconds")
_WITH_ERRORS = ("tv", "log_density", "crps", "coverage_90", "band_coverage", "rejected_mean")
_TABULATED = (*_WITH_ERRORS, "rhat_median", "ess_median", "fit_seconds")
_MOST_TABLE_ROWS = 1000
_MOST_FAILURES = 5
_MOST_OWN_COLUMNS, _MOST_OWN_PLOTS = 7, 12


def study_page(study: Study, detailed: list[SettingResults] | None) -> Page:
    caveats = study.caveats
    finished = [setting for setting in study.settings if setting.scores]
    if detailed is None:
        detailed = [finished[at] for at in evenly_spaced(len(finished), DETAILED)]
    sections = [_settings(study), *_own_metrics(study), *_estimands(study)]
    if finished:
        sections += [section for section in (_metrics(study, finished), _pairs(study)) if section.pictures]
    if len(detailed) < len(finished):
        sections[0].notes.append(
            f"This page has plots of {len(detailed)} of the {len(finished):,} settings that have results. "
            "To choose others: sbart-dist report DIR --setting 'SETTING'"
        )
    sections += map(_one_setting, detailed)

    replications = sum(setting.replications for setting in study.settings)
    chains = sum(setting.replications * setting.chains for setting in study.settings)
    swept = f" Swept: {', '.join(study.swept)}." if study.swept else ""
    has_chains = any(setting.chains for setting in finished)
    misfits = [f"{one.label}: {text}" for one in finished for text in one._misfit_advice]
    return Page(
        title=study.name,
        summary=f"Settings: {len(study.settings):,}. Chains: {chains:,}. "
        f"Replications finished: {len(study.metrics):,} of {replications:,}.{swept}",
        convergence=[(one.label, advice) for one in finished if (advice := one._convergence_advice)],
        all_clear="The finished chains pass the checks of R-hat and effective size." if has_chains else "",
        problems=[*caveats, *misfits[:_MOST_FAILURES], *_problems(study), *_task_warnings(study)],
        sections=sections,
    )


def edits_of(study: Study) -> list[str]:
    return study.caveats


def _task_warnings(study: Study) -> list[str]:
    counts = study.task_warnings.groupby("warning")["count"].sum().sort_values(ascending=False)
    return [
        f"The tasks raised this {count:,} time(s): {text}"
        for text, count in counts.head(_MOST_FAILURES).items()
    ]


def _problems(study: Study) -> list[str]:
    status = study.status()
    if status.is_complete:
        return []
    left = sum(setting.running + setting.waiting for setting in status.settings)
    state = "is still running" if status.driver else "is not finished; the same command resumes it"
    problems = [f"The study {state}. Tasks to do: {left:,}. Failed: {len(status.failures):,}."]
    causes = Counter(str(record["message"])[:500] for record in status.failures.values())
    return problems + [
        f"{count:,} failed with {cause}" for cause, count in causes.most_common(_MOST_FAILURES)
    ]


def _settings(study: Study) -> Section:
    summary, fewer = study.summary, fewer_values(study)
    metrics = [metric for metric in _TABULATED if summary[metric].notna().any()]
    rows = []
    for setting, row in zip(study.settings[:_MOST_TABLE_ROWS], summary.to_dict("records"), strict=False):
        cells = [
            with_error(row[name], row[f"{name}_se"] if name in _WITH_ERRORS else 0)
            + kind_of(name, setting)
            + count_mark(fewer.get((setting.name, name)))
            for name in metrics
        ]
        failed = f" ({len(setting.failed)} failed)" if setting.failed else ""
        rows.append([setting.label, f"{row['replications']} of {setting.replications}{failed}", *cells])
    header = ["Setting", "Finished", *(metric_named(metric, study).title for metric in metrics)]
    notes = ["Means over replications, ± one Monte Carlo standard error."]
    if "tv" in metrics:
        notes[0] += " TV has no factor ½, so it runs from 0 to 2."
    if fewer:
        notes.append(FEWER_NOTE)
    if any(setting.value("data.folds") == 1 for setting in study.settings):
        notes.append(
            "With data.folds=1 the scores are of the training rows, which flatters flexible methods."
        )
    if len(study.settings) > len(rows):
        notes.append(f"These are the first {len(rows):,} settings; open_study(DIR).summary has all.")
    return Section("Results", notes, HtmlTable(header, rows))


def _own_metrics(study: Study) -> Iterator[Section]:
    """In tables of their own, so that none grows wider than the page."""
    names = [*own_metrics(study), *(name for name in AUTO_METRICS if name in study.metric_names)]
    fewer = fewer_values(study)
    for start in range(0, len(names), _MOST_OWN_COLUMNS):
        shown, records = names[start : start + _MOST_OWN_COLUMNS], study.summary.to_dict("records")
        rows = [
            [
                setting.label,
                *(
                    with_error(row[name], row[f"{name}_se"]) + count_mark(fewer.get((setting.name, name)))
                    for name in shown
                ),
            ]
            for setting, row in zip(study.settings[:_MOST_TABLE_ROWS], records, strict=False)
        ]
        yield Section("More metrics", table=HtmlTable(["Setting", *shown], rows))


def _estimands(study: Study) -> Iterator[Section]:
    labels = {setting.name: setting.label for setting in study.settings}
    for name, table in study.estimands.groupby("estimand", sort=False):
        columns = estimand_columns(table)
        rows = [
            [
                labels[row["setting"]],
                str(row["replications"]),
                *(with_error(row[one], row.get(f"{one}_se", 0)) for one in columns),
            ]
            for row in table.head(_MOST_TABLE_ROWS).to_dict("records")
        ]
        notes = ["± one Monte Carlo standard error. A method with no draws has no interval."]
        section = Section(
            f"Estimand {name}", notes, HtmlTable(["Setting", "Replications", *columns.values()], rows)
        )
        section.draw(
            "Zip plot: each replication's interval, with those that miss on top.",
            partial(plot_zip, study, name),
        )
        yield section


def _metrics(study: Study, finished: list[SettingResults]) -> Section:
    section = Section("Against the swept values", ["Bars reach one standard error each way."])
    if len(study.settings) > 1:
        for metric in [*_PLOTTED, *own_metrics(study)[:_MOST_OWN_PLOTS]]:
            title, better, nominal = metric_named(metric, study)
            hint = f"; {better} is better" if better else "; the dotted line is nominal" if nominal else ""
            section.draw(f"{title}{hint}.", partial(plot_metric, study, metric))
        metric = main_metric(study)
        for key in swept_numbers(study, finished)[1:3]:
            section.draw(f"{METRICS[metric].title} against {key}.", partial(plot_metric, study, metric, key))
    return section


def _pairs(study: Study) -> Section:
    metric = main_metric(study)
    table = paired_differences(study, metric).head(_MOST_TABLE_ROWS)
    wins = table.higher if METRICS[metric].better == "higher" else table.pairs - table.higher - table.ties
    rows = [
        [
            row.data,
            row.method,
            row.baseline,
            with_error(row.difference, row.se),
            f"{won} of {row.pairs}" + (f" ({row.ties} tied)" if row.ties else ""),
        ]
        for row, won in zip(table.itertuples(), wins, strict=True)
    ]
    header = ["Data", "Method", "Baseline", f"{METRICS[metric].title}: difference", "Method wins"]
    note = "Each method minus the first one, on the same replications of the same data."
    skip = 0 if data_keys(study) else 1
    shown = HtmlTable(header[skip:], [row[skip:] for row in rows], text_columns=3 - skip)
    section = Section("Paired comparisons", [note], shown)
    section.draw(
        "With 95% t intervals, in blue where they exclude zero. They make no allowance for many comparisons, "
        "and are too narrow for folds, which share training rows.",
        partial(plot_differences, study, metric),
    )
    return section


def _one_setting(setting: SettingResults) -> Section:
    section = Section(setting.label)
    if not setting.scores:
        section.notes.append("No replication is finished.")
        return section
    fit = ReplicationFit(setting, None)
    rhats = {r: scores.get("rhat_median", np.nan) for r, scores in setting.scores.items()}
    worst = max(rhats, key=lambda r: np.nan_to_num(rhats[r]))
    schedule = listed({"chains": setting.chains or None, **setting.schedule(fit.replication)}.items())
    section.notes += [" ".join(filter(None, [f"Replication {fit.replication}.", schedule]))]
    section.notes += setting.notes(fit.replication)
    note = "" if len(rhats) == 1 else f" of replication {worst}, which has the highest R-hat"
    draw_fit(section, fit, ReplicationFit(setting, worst), note)
    return section
