"""From the overrides of `fit`, `resume` and `predict` to the estimator's keywords and a cluster's config."""

from collections.abc import Sequence
from typing import Any

from sbart_dist.errors import InputError
from sbart_dist.model.lengths import Lengths
from sbart_dist.model.sbart.settings import Settings

_SAMPLER = "sbart_dist.model.sbart.SBART"

Cluster = dict[str, Any] | None  # None is this process


def fit_config(overrides: Sequence[str]) -> tuple[dict[str, Any], Cluster]:
    example = (
        "a fit, which takes model, mcmc, seed and cluster, as in model.n_trees=20 mcmc.draws=2000 seed=1"
    )
    config, cluster = _composed(overrides, ("model", "mcmc", "seed", "cluster"), example)
    model = dict(config["model"])
    if model.pop("_target_") != _SAMPLER:
        raise InputError("a fit is of SBART-DS; 'sbart-dist run data=table' also takes the other models")
    Settings.checked(**model)
    return model | config["mcmc"] | {"random_state": config["seed"]}, cluster


def changed_lengths(overrides: Sequence[str]) -> tuple[dict[str, Any], Cluster]:
    """Only the settings of the chains that the overrides name."""
    example = "a resumed fit, which takes mcmc and cluster, as in mcmc.draws=4000"
    config, cluster = _composed(overrides, ("mcmc", "cluster"), example)
    keys = _keys(overrides)
    return {
        key: value for key, value in config["mcmc"].items() if {"mcmc", f"mcmc.{key}"} & set(keys)
    }, cluster


def prediction_cluster(overrides: Sequence[str]) -> Cluster:
    example = "a prediction, which takes only cluster, as in cluster=slurm cluster.workers=8"
    return _composed(overrides, ("cluster",), example)[1] if overrides else None


def _composed(
    overrides: Sequence[str], groups: tuple[str, ...], example: str
) -> tuple[dict[str, Any], Cluster]:
    """The config that `run` would compose, but with automatic lengths by default."""
    from sbart_dist.study.planning.sweep import expand

    keys = _keys(overrides)
    for key, override in zip(keys, overrides, strict=True):
        if key.partition(".")[0] not in groups or "=" not in override:
            raise InputError(f"{override!r} is not an override of {example}")
    defaults = ["model=default"] * ("model" not in keys) + ["mcmc=auto"] * ("mcmc" not in keys)
    points = expand([*defaults, *overrides]).points
    if len(points) > 1:
        raise InputError(
            "a fit takes one value for each key; 'sbart-dist run -m data=table' compares several"
        )
    config = points[0].config
    for key in config["mcmc"].keys() - {"chains", *Lengths.__dataclass_fields__}:
        raise InputError(f"mcmc.{key} is not a setting of the chains")
    if not any(key.partition(".")[0] == "cluster" for key in keys):
        return config, None
    from sbart_dist.clusters.clients import check_cluster

    check_cluster(config["cluster"])
    return config, config["cluster"]


def _keys(overrides: Sequence[str]) -> list[str]:
    return [override.partition("=")[0].lstrip("+~") for override in overrides]
