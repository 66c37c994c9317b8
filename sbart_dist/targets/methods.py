"""From a setting's `model` and `mcmc` configs to its method and its schedule."""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from sbart_dist.errors import InputError
from sbart_dist.model.interface import Estimator, Sampler, Schedule
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.targets.defaults import BEFORE_THEY_WERE_ARGUMENTS, merged, released_defaults
from sbart_dist.targets.digests import seed_of
from sbart_dist.targets.importing import build_target
from sbart_dist.targets.reloading import clear_on_reload


def build_method(config: Mapping[str, Any], seed: int = 0) -> Sampler | Estimator:
    method = build_target("model", config, seed)
    if not isinstance(method, Sampler | Estimator):
        raise InputError(
            f"model._target_={config['_target_']} is neither an estimator, with fit and predict_density, "
            "nor a sampler, with compile, start and posterior"
        )
    return method


def sampler_of(setting: Setting) -> Sampler:
    """A sampler holds no state, so a process builds each one once."""
    return _sampler(json.dumps(model_of(setting)))


def estimator_of(setting: Setting, replication: int) -> Estimator:
    """A new one, seeded."""
    seed = seed_of(setting, Unit(setting.name, replication))
    estimator = build_method(model_of(setting), seed)
    assert isinstance(estimator, Estimator)
    if hasattr(estimator, "random_state"):
        estimator.random_state = seed
    return estimator


def model_of(setting: Setting) -> dict[str, Any]:
    """Its model's config, with the defaults that it began with for the keys that this leaves out."""
    config = setting.config["model"]
    implied = released_defaults().implied(config) if setting.implied is None else setting.implied
    return merged(BEFORE_THEY_WERE_ARGUMENTS.get(config.get("_target_"), {}), merged(implied, config))


def schedule_of(setting: Setting) -> Schedule:
    return Schedule(**setting.config["mcmc"])


@lru_cache(maxsize=64)
def _sampler(config: str) -> Sampler:
    method = build_method(json.loads(config))
    assert isinstance(method, Sampler)
    return method


clear_on_reload(_sampler.cache_clear)
