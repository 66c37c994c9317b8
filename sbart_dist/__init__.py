"""Bayesian density regression with soft tree ensembles, and a framework for studying it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sbart_dist._released import install_forwarders as _install_forwarders
from sbart_dist._version import __version__
from sbart_dist.errors import InputError

if TYPE_CHECKING:
    from sbart_dist.estimator.sbart_density import SBARTDensity
    from sbart_dist.model.checking.check import MisfitWarning
    from sbart_dist.results.study import open_study
    from sbart_dist.study.from_python import resume_study, run_study

__all__ = [
    "InputError",
    "MisfitWarning",
    "SBARTDensity",
    "__version__",
    "open_study",
    "resume_study",
    "run_study",
]

_install_forwarders()

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "MisfitWarning": "sbart_dist.model.checking.check",
    "SBARTDensity": "sbart_dist.estimator.sbart_density",
    "open_study": "sbart_dist.results.study",
    "resume_study": "sbart_dist.study.from_python",
    "run_study": "sbart_dist.study.from_python",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
