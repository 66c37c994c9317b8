"""What a program or a command line can lean on: signatures, flags and config keys.

Run as a script with a release first on the path, this prints the record that `test_surface.py` holds later code to.
"""

import argparse
import inspect
import json
from functools import cache, cached_property, reduce
from importlib import import_module

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from sbart_dist.study.sweep import flatten, packaged_configs

COMMANDS = (
    "run",
    "status",
    "report",
    "ui",
    "sync",
    "fit",
    "predict",
    "resume",
    "stop",
    "table",
    "drop",
    "prune",
)
MODULES = """
    sbart_dist sbart_dist.cli sbart_dist.report sbart_dist.study.results sbart_dist.study.status
    sbart_dist.model.interface sbart_dist.model.posterior sbart_dist.model.sbart sbart_dist.model.sbart_posterior
    sbart_dist.model.prior_predictive sbart_dist.model.diagnostics sbart_dist.model.summaries
    sbart_dist.data.sources sbart_dist.data.simulations sbart_dist.data.hard_simulations sbart_dist.data.files
    sbart_dist.data.folds sbart_dist.data.meps sbart_dist.data.tables
    sbart_dist.baselines.peers sbart_dist.baselines.dp_mixture sbart_dist.baselines.quantiles
    sbart_dist.results.study sbart_dist.results.setting sbart_dist.study.scoring.fits sbart_dist.study.scoring.builtin
""".split()  # noqa: SIM905


def find(name):
    """The object that "module:Class.member" names."""
    module, _, path = name.partition(":")
    return reduce(getattr, path.split("."), import_module(module))


def parameters(function):
    """As in a signature, without types, and with a bare = for a default."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind == each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + "=" * (each.default is not each.empty))
    return " ".join(words)


def flags(command):
    """Each argument's spellings, followed by = if it takes a value and ! if it is required."""
    parser = argparse.ArgumentParser(add_help=False)
    module = getattr(import_module("sbart_dist.cli"), "_MODULES", {}).get(command, command)
    import_module(f"sbart_dist.cli.{module}").add_arguments(parser)
    return [
        (spelling or action.dest.upper())
        + "=" * (action.nargs != 0)
        + "!" * (action.required and action.nargs != "*")
        for action in parser._actions
        for spelling in action.option_strings or [""]
    ]


@cache
def config_keys(option):
    """The keys that "group=option" brings; for "", the top-level ones."""
    with initialize_config_dir(str(packaged_configs()), version_base="1.3"):
        config = OmegaConf.to_container(compose("config", [option] if option else []))
    group = option.partition("=")[0]
    return list(flatten(config[group])) if group in config else list(config)


def config_options():
    return ["", *sorted(f"{file.parent.name}={file.stem}" for file in packaged_configs().glob("*/*.yaml"))]


def signatures(released_names):
    for module in MODULES:
        for name in released_names[module]:
            found = find(f"{module}:{name}")
            if inspect.isfunction(found) or (inspect.isclass(found) and not issubclass(found, Exception)):
                yield f"{module}:{name}", parameters(found)
            for member, value in inspect.getmembers(found) if inspect.isclass(found) else []:
                if member[0] != "_" and getattr(value, "__module__", "").startswith("sbart_dist"):
                    yield f"{module}:{name}.{member}", parameters(value) if callable(value) else None
                elif member[0] != "_" and isinstance(value, property | cached_property):
                    yield f"{module}:{name}.{member}", None


if __name__ == "__main__":
    from test_import_paths import RELEASED

    options = config_options()
    record = {
        "signatures": dict(signatures(RELEASED)),
        "flags": {command: " ".join(flags(command)) for command in COMMANDS},
        "config": {each: "" if "experiment" in each else " ".join(config_keys(each)) for each in options},
    }
    print(json.dumps(record, indent=1))
