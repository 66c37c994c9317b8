"""A study's metrics and estimands: each stays once it is added, and a name has one definition."""

from contextlib import suppress
from typing import Any, cast

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from sbart_dist.errors import InputError
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, definition_of
from sbart_dist.store.records import has_metric, has_results
from sbart_dist.study.planning.settings import describe_metric
from sbart_dist.targets.digests import digest
from sbart_dist.targets.inputs import Inputs


def settle_metrics(folder: Folder, stored: list[Setting], wanted: list[Setting], is_whole: bool) -> list[str]:
    """Give the stored settings the wanted metrics and, unless `is_whole`, the wanted ones the study's. Gives notes."""
    left_out = {digest(setting.config): setting for setting in stored}
    pairs = [(setting, left_out.pop(digest(setting.config), None)) for setting in wanted]
    _redefine(folder, stored, list(left_out.values()), wanted)
    of_study = {} if is_whole else {name: about for old in stored for name, about in old.metrics.items()}
    notes, inputs = set(), Inputs()
    for setting, known in pairs:
        held = known.metrics if known else {}
        inherited = {name: _in_setting(about, setting) for name, about in of_study.items()}
        kept = {} if is_whole else inherited | held
        today = {name: describe_metric(about, inputs) for name, about in kept.items()}
        setting.metrics = today | setting.metrics
        if known is None:
            continue
        new = [name for name, about in setting.metrics.items() if not _is_same(about, held.get(name))]
        if new and has_results(folder, known):
            notes |= {f"{name} is computed {_how(known)}." for name in new}
        known.metrics = {
            name: about if name in new else held[name] | {"written": about.get("written")}
            for name, about in setting.metrics.items()
        }
    return sorted(notes)


def _redefine(folder: Folder, stored: list[Setting], left_out: list[Setting], wanted: list[Setting]) -> None:
    """A new definition must reach the settings that the command leaves out too, so they may hold no values yet."""
    known = {(name, definition_of(about)) for old in stored for name, about in old.metrics.items()}
    new = {
        name: about
        for setting in wanted
        for name, about in setting.metrics.items()
        if (name, definition_of(about)) not in known
    }
    for setting in left_out:
        for name in new.keys() & setting.metrics.keys():
            about = _in_setting(new[name], setting)
            if definition_of(about | {"written": None}) == definition_of(
                setting.metrics[name] | {"written": None}
            ):
                setting.metrics = setting.metrics | {
                    name: setting.metrics[name] | {"written": about.get("written")}
                }
            elif has_metric(folder, setting, name):
                raise InputError(
                    f"{name} has another definition in {setting.name}, which this command leaves out. To redefine "
                    "it in every setting, give the new definition to 'sbart-dist resume'; or choose another name"
                )
            else:
                setting.metrics = setting.metrics | {name: describe_metric(about, Inputs())}


def _in_setting(about: dict[str, Any], setting: Setting) -> dict[str, Any]:
    """A definition may refer to its setting's values, as in truth: ${data.p}."""
    if written := about.get("written"):
        with suppress(OmegaConfBaseException):
            whole = OmegaConf.create(setting.config | {"written": written})
            return about | {"config": cast(dict, OmegaConf.to_container(whole.written, resolve=True))}
    return about


def _is_same(about: dict[str, Any], other: dict[str, Any] | None) -> bool:
    return other is not None and all(about[key] == other[key] for key in ("config", "is_estimand"))


def _how(setting: Setting) -> str:
    if not setting.keep_every:
        return "by fitting again, as no draws were kept"
    is_thinned = setting.chains and setting.keep_every > 1
    return (
        f"from the one draw in {setting.keep_every} that was kept" if is_thinned else "from the stored fits"
    )
