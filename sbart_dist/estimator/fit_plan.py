"""An estimator's parameters, checked, and the posterior that a record of them describes."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from joblib import effective_n_jobs

from sbart_dist.errors import InputError
from sbart_dist.estimator.earlier_releases import with_later_settings
from sbart_dist.model.interface import Schedule
from sbart_dist.model.lengths import Lengths
from sbart_dist.model.posterior import Posterior, evenly_spaced
from sbart_dist.model.sbart import SBART
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.store import schema
from sbart_dist.store.fits.saved import FitRecord

_MOST_CHAINS = 1000


class FitPlan(NamedTuple):
    """The estimator's parameters, checked."""

    sampler: SBART
    lengths: Lengths
    seeds: list[int]
    threads: int
    verbose: bool
    parameters: dict[str, Any]  # as strict JSON

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> Self:
        sampler = sampler_of(parameters)
        lengths = Lengths.of(parameters)
        chains = whole_number("chains", parameters["chains"], 1, _MOST_CHAINS)
        if parameters["summary_draws"] is not None:
            whole_number("summary_draws", parameters["summary_draws"], 1)
        seed = seed_from(parameters["random_state"])
        seeds = [int(child.generate_state(1)[0]) for child in np.random.SeedSequence(seed).spawn(chains)]
        plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in parameters.items()}
        plain |= sampler.settings.model_dump(mode="json") | {"random_state": seed, "verbose": False}
        return cls(sampler, lengths, seeds, thread_count(plain["n_jobs"]), parameters["verbose"], plain)

    @property
    def schedule(self) -> Schedule:
        """The least that the chains run."""
        return self.lengths.presets(rows=1)[0].with_draws(self.lengths.draws).schedule


def posterior_of(record: FitRecord, most_draws: int | None = None) -> Posterior:
    """The posterior of all the draws, or of so many, evenly spaced through the chains."""
    total = record.posterior.sizes[schema.CHAIN] * record.posterior.sizes[schema.DRAW]
    chosen = slice(None) if most_draws is None else evenly_spaced(total, most_draws)
    draws = {
        str(name): variable.to_numpy().reshape(total, *variable.shape[2:])[chosen]
        for name, variable in record.posterior.items()
    }
    return sampler_of(record.parameters).posterior(record.context, draws)


def whole_number(name: str, value: Any, least: int, most: float = np.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        limits = f"of at least {least}" if most == np.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r}")
    return int(value)


def thread_count(n_jobs: Any) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of threads, or -1 for all cores, not {n_jobs!r}")
    return effective_n_jobs(n_jobs)


def seed_from(random_state: Any) -> int:
    if random_state is None or isinstance(random_state, np.random.RandomState | np.random.Generator):
        source = np.random if random_state is None else random_state
        return int.from_bytes(source.bytes(4))
    return whole_number("the seed (random_state)", random_state, 0)


def sampler_of(parameters: Mapping[str, Any]) -> SBART:
    known = with_later_settings(parameters)
    return SBART(**{name: known[name] for name in Settings.model_fields if name in known})
