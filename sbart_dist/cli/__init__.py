"""The command line. Each command is a module with `add_arguments(parser)` and `run(args) -> int`.

Those modules import nothing heavy until `run` is called, so that `--help` answers at once.
"""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from sbart_dist._version import __version__
from sbart_dist.errors import InputError

# A command has the name of its module.
_SUMMARIES = {
    "studies.run": "run a study, or resume or extend one",
    "resume": "continue or extend a study or a fit, from its folder alone",
    "studies.status": "show what is done, running and failed in a study",
    "studies.stop": "stop a study's driver and its jobs",
    "studies.check_cluster": "try a cluster with one small job, and say what to set if it fails",
    "report": "write an HTML page about a study or a fit",
    "studies.table": "write a study's results as a table for a paper",
    "studies.drop": "remove settings from a study and from MLflow",
    "studies.prune": "delete a study's draws, or most of them",
    "studies.ui": "serve MLflow's pages on this machine",
    "studies.sync": "copy a study's results to MLflow",
    "fits.fit": "fit the model to a table",
    "fits.predict": "predict from a saved fit",
    "fits.effects": "show how a predictor changes the distribution, by a saved fit",
}
_MODULES = {module.rpartition(".")[2].replace("_", "-"): module for module in _SUMMARIES}
_BAD_INPUT = 2
_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, as `sbart-dist` does.

    Parameters
    ----------
    arguments : list of str, optional
        The command and its arguments, such as `["run", "model=paper"]`. By default, those of this process.

    Returns
    -------
    int
        The exit status: 0 for success, 1 if some work failed, 2 for bad input and 130 after an interruption.
    """
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name not in _MODULES:
        overview = _overview()
        overview.parse_args([name])  # exits with the help, the version or a usage error
        overview.error("give a command first")

    command, parser = _command(name)
    parser.set_defaults(command_line=[name, *rest])
    try:
        return command.run(parser.parse_intermixed_args(rest))
    except InputError as error:
        print(f"sbart-dist {name}: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print(f"sbart-dist {name}: interrupted", file=sys.stderr)
        return _INTERRUPTED


def _command(name: str) -> tuple[ModuleType, argparse.ArgumentParser]:
    command = import_module(f"{__name__}.{_MODULES[name]}")
    parser = argparse.ArgumentParser(prog=f"sbart-dist {name}", description=_SUMMARIES[_MODULES[name]])
    command.add_arguments(parser)
    return command, parser


def _overview() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sbart-dist",
        description="Bayesian density regression with soft tree ensembles, and studies of it on Dask.",
        epilog="'sbart-dist COMMAND --help' describes one command.",
    )
    parser.add_argument("--version", action="version", version=f"sbart-dist {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _MODULES.items():
        commands.add_parser(name, help=_SUMMARIES[module])
    return parser
