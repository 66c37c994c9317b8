"""Keeps the credentials in a URI out of stores, messages and logged parameters."""

import re
from typing import Any

_USER_AND_PASSWORD = re.compile(r"(?<=://)(?:[^/\s:@]*:(?!\d+/)\S*|[^/\s]*)@")
_SECRET_PARAMETER = re.compile(
    r"(?<=[?&;])([\w.-]*(?:pass|pwd|secret|token|key|sig|credential)[\w.-]*=)[^&;\s'\"]+", re.IGNORECASE
)


def redact(value: Any) -> Any:
    """The text, or nested lists and dicts of it, without what any URI in it holds for logging in."""
    if isinstance(value, dict):
        return {key: redact(item) for key, item in value.items()}
    if isinstance(value, list):
        return [redact(item) for item in value]
    if isinstance(value, str) and "://" in value:
        return _SECRET_PARAMETER.sub(r"\1REDACTED", _USER_AND_PASSWORD.sub("", value))
    return value
