"""Builds what a config's `_target_` names, with errors that a user can act on."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate

from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact
from sbart_dist.targets.fingerprints import targets_in
from sbart_dist.targets.interactive import is_interactive
from sbart_dist.targets.seeding import seeded


def allow_imports_from(folder: str) -> None:
    """Let a `_target_` name a module in the user's own folder. Installed packages come first."""
    if folder not in sys.path:
        sys.path.append(folder)


def import_targets(config: Any) -> None:
    """One that cannot be imported is reported when it is built."""
    for target in targets_in(config):
        if target.rpartition(".")[0] not in sys.modules:
            with seeded("import"), suppress(Exception):
                get_object(target)


def build_target(section: str, config: Mapping[str, Any], seed: int = 0) -> object:
    """Random numbers that are drawn on import, or by the constructor, are the same in every process."""
    if "_target_" not in config:
        raise InputError(f"the {section} config has no _target_, the class that it builds")
    try:
        import_targets(config)
        with seeded("build", seed):
            return instantiate(config, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ or error
        if isinstance(cause, InputError):
            raise InputError(str(cause) if section in str(cause) else f"in {section}, {cause}") from None
        reason = " ".join(str(cause).split())
        if isinstance(cause, ImportError) and is_interactive(config["_target_"]):
            reason = (
                "it is defined in a script or a notebook. Define it first, and use run_study or resume_study"
            )
        raise InputError(redact(f"cannot build {section}._target_={config['_target_']}: {reason}")) from None
