"""One HTML file that needs nothing else: no script, no font and no address."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from sbart_dist._version import __version__
from sbart_dist.errors import InputError
from sbart_dist.report.fits import EstimatorFit
from sbart_dist.report.html.sections import HtmlTable, Page, Section, draw_fit, listed, with_error
from sbart_dist.report.html.study_page import study_page
from sbart_dist.report.plots.effects import plot_partial_dependence
from sbart_dist.results.study import Study

if TYPE_CHECKING:
    from sbart_dist.estimator.sbart_density import SBARTDensity

_DEPENDENCE_DRAWS = 200


def write_report(
    subject: "Study | SBARTDensity",
    path: str | os.PathLike[str],
    settings: Sequence[Mapping[str, Any] | str] | None = None,
) -> None:
    """Write the report of a study or a fit, as one HTML file that needs no network.

    Parameters
    ----------
    subject : Study or SBARTDensity
        An opened study, finished or not, or a fitted model.
    path : str or path
        The file to write, in a folder that exists.
    settings : sequence, optional
        The study's settings that get plots of their own, each as `Study.setting` takes it. By default, up to six
        are spread over the study.
    """
    file = Path(path).expanduser()
    if file.is_dir() or not file.parent.is_dir():
        raise InputError(f"cannot write {file}: give the name of a file in a folder that exists")
    if isinstance(subject, Study):
        page = study_page(subject, None if settings is None else [subject.setting(one) for one in settings])
    elif not hasattr(subject, "training_data_"):
        raise InputError(f"give an opened study or a fitted SBARTDensity, not {subject!r}")
    elif settings:
        raise InputError("a fit has no settings to choose from")
    else:
        page = _fit_page(subject)

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    html = template.render(page=page, version=__version__)
    try:
        file.write_text(html, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None


def _fit_page(model: "SBARTDensity") -> Page:
    fit = EstimatorFit(model)
    diagnostics = [with_error(model.diagnostics_[name]) for name in ("median_rhat", "worst_rhat", "ess")]
    note = "Nothing is held out here. To score the model, run a study with data=table."
    table = HtmlTable(["Median R-hat", "Worst R-hat", "Effective draws"], [diagnostics], text_columns=0)
    section = Section("The fit", [*model.notes_, note], table)
    draw_fit(section, fit, fit)
    dependence = _dependence_section(fit)
    advice = model._convergence_advice()
    parameters = model.get_params() | asdict(model.schedule_)
    shown = ("n_trees", "base", "link", "kernel", "lower", "upper", "chains", "warmup", "draws", "thin")
    return Page(
        title=f"The density of {fit.outcome}",
        summary=f"Predictors: {model.n_features_in_:,}. {listed((name, parameters[name]) for name in shown)}",
        convergence=[("This fit", advice)] if advice else [],
        all_clear="The chains pass the checks of R-hat and effective size.",
        problems=[],
        sections=[section, dependence] if dependence.pictures else [section],
    )


def _dependence_section(fit: EstimatorFit) -> Section:
    section = Section("Partial dependence")
    caption = (
        "Quantiles of the population, with 95% bands, if a leading predictor had one value in every row."
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        section.draw(caption, partial(plot_partial_dependence, fit, draws=_DEPENDENCE_DRAWS))
    section.notes += dict.fromkeys(str(one.message) for one in caught if one.category is UserWarning)
    return section
