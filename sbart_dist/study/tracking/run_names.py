"""Names for a sweep's runs. MLflow's table shows about 12 characters of each, so what differs comes first."""

from collections.abc import Mapping
from typing import Any

_LONGEST = 240


def run_name(number: int | str, values: Mapping[str, Any], replication: int | str | None = None) -> str:
    """Such as "#3 p=20", "#3 20/50 (p, n_trees)", and for a replication "#3 r1 20/50 (p, n_trees)"."""
    values = {key: value for key, value in values.items() if value is not None}
    endings = [key.rpartition(".")[2] for key in values]
    keys = [end if endings.count(end) == 1 else key for key, end in zip(values, endings, strict=True)]
    texts = [str(value) for value in values.values()]
    if len(values) > 1:
        summary = f"{'/'.join(texts)} ({', '.join(keys)})"
    elif values:
        is_name = texts[0].isidentifier() and texts[0] not in ("True", "False")
        summary = texts[0] if is_name else f"{keys[0]}={texts[0]}"
    else:
        summary = "default"
    return f"#{number} {'' if replication is None else f'r{replication} '}{summary}"[:_LONGEST]
