"""From a setting's `model` and `mcmc` configs to its method and its schedule."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from sbart_dist.errors import InputError
from sbart_dist.model.interface import Estimator, Sampler, Schedule
from sbart_dist.store.manifest import Setting
from sbart_dist.targets.importing import build_target


def build_method(config: Mapping[str, Any]) -> Sampler | Estimator:
    method = build_target("model", config)
    if not isinstance(method, Sampler | Estimator):
        raise InputError(
            f"model._target_={config['_target_']} is neither an estimator, with fit and predict_density, "
            "nor a sampler, with compile, start and posterior"
        )
    return method


def sampler_of(setting: Setting) -> Sampler:
    """A sampler holds no state, so a process builds each one once."""
    return _sampler(json.dumps(setting.config["model"]))


def schedule_of(setting: Setting) -> Schedule:
    return Schedule(**setting.config["mcmc"])


@lru_cache(maxsize=64)
def _sampler(config: str) -> Sampler:
    method = build_method(json.loads(config))
    assert isinstance(method, Sampler)
    return method
