"""Builds what a config's `_target_` names, with errors that a user can act on."""

import sys
from collections.abc import Mapping
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact


def allow_imports_from(folder: str) -> None:
    """Let a `_target_` name a module in the user's own folder. Installed packages come first."""
    if folder not in sys.path:
        sys.path.append(folder)


def build_target(section: str, config: Mapping[str, Any]) -> object:
    if "_target_" not in config:
        raise InputError(f"the {section} config has no _target_, the class that it builds")
    try:
        return instantiate(config, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ or error
        if isinstance(cause, InputError):
            raise InputError(str(cause) if section in str(cause) else f"in {section}, {cause}") from None
        reason = " ".join(str(cause).split())
        raise InputError(redact(f"cannot build {section}._target_={config['_target_']}: {reason}")) from None
