"""What `SBARTDensity.fit` does: check the settings and the table, run the chains, and keep a record."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from joblib import effective_n_jobs

from sbart_dist.data.y_checks import checked_outcome
from sbart_dist.errors import InputError
from sbart_dist.estimator.chain_threads import run_chains
from sbart_dist.model.interface import Schedule
from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart import SBART
from sbart_dist.model.sbart.posterior import SBARTPosterior
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.model.summaries import density_diagnostics
from sbart_dist.store import schema
from sbart_dist.store.fit import FitRecord

_MOST_CHAINS = 1000
_KEPT_ROWS = 5000
_KEPT_CELLS = 1_000_000


class FitPlan(NamedTuple):
    """The estimator's parameters, checked."""

    sampler: SBART
    schedule: Schedule
    seeds: list[int]
    threads: int
    verbose: bool
    parameters: dict[str, Any]  # as strict JSON

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> Self:
        sampler = _sampler(parameters)
        schedule = Schedule(parameters["warmup"], parameters["draws"], parameters["thin"])
        chains = whole_number("chains", parameters["chains"], 1, _MOST_CHAINS)
        if parameters["summary_draws"] is not None:
            whole_number("summary_draws", parameters["summary_draws"], 1)
        seed = seed_from(parameters["random_state"])
        seeds = [int(child.generate_state(1)[0]) for child in np.random.SeedSequence(seed).spawn(chains)]
        plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in parameters.items()}
        plain |= sampler.settings.model_dump() | {"random_state": seed, "verbose": False}
        return cls(sampler, schedule, seeds, thread_count(plain["n_jobs"]), parameters["verbose"], plain)


class Training(NamedTuple):
    """The table, checked, without the rows that have no y."""

    X: pd.DataFrame
    y: pd.Series
    encoding: Encoding
    cautions: list[str]  # on data that is left out or does not suit the model

    @classmethod
    def of(cls, X: pd.DataFrame, y: pd.Series, settings: Settings) -> Self:
        outcome = checked_outcome(y, str(y.name), settings.lower, settings.upper)
        X = X if outcome.kept.all() else X[outcome.kept]
        encoding = Encoding.fit(X)
        cautions = outcome.notes + encoding.ignored
        if not encoding.used:
            cautions.append("No predictor is usable, so every row gets the same density.")
        return cls(X, pd.Series(outcome.values, name=y.name), encoding, cautions)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(self.cautions + self.encoding.notes))


def fit_record(plan: FitPlan, training: Training, named_columns: bool) -> FitRecord:
    X, y, encoding, _ = training
    run = run_chains(plan.sampler, X, y.to_numpy(), plan.schedule, plan.seeds, plan.threads, plan.verbose)
    chain = run.first_chain
    tree = schema.chains_to_tree(run.draws, run.stats, chain.dims, chain.coords)
    kept = evenly_spaced(len(X), min(_KEPT_ROWS, _KEPT_CELLS // max(len(encoding.used), 1)))
    record = FitRecord(
        posterior=tree[schema.POSTERIOR].to_dataset(),
        sample_stats=tree[schema.SAMPLE_STATS].to_dataset(),
        X=encoding.plain(X.iloc[kept]),
        y=y.iloc[kept].reset_index(drop=True),
        parameters=plan.parameters,
        context=chain.context,
        encoding=encoding.to_dict(),
        named_columns=named_columns,
        rows=len(X),
        notes=list(dict.fromkeys(training.notes + chain.context["notes"])),
    )
    diagnostics = density_diagnostics(posterior_of(record), record.X, len(plan.seeds))
    record.diagnostics = {name: None if np.isnan(v) else min(v, 1e300) for name, v in diagnostics.items()}
    return record


def posterior_of(record: FitRecord, most_draws: int | None = None) -> SBARTPosterior:
    """The posterior of all the draws, or of so many, evenly spaced through the chains."""
    total = record.posterior.sizes[schema.CHAIN] * record.posterior.sizes[schema.DRAW]
    chosen = slice(None) if most_draws is None else evenly_spaced(total, most_draws)
    draws = {
        str(name): variable.to_numpy().reshape(total, *variable.shape[2:])[chosen]
        for name, variable in record.posterior.items()
    }
    return _sampler(record.parameters).posterior(record.context, draws)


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


def _sampler(parameters: Mapping[str, Any]) -> SBART:
    return SBART(**{name: parameters[name] for name in Settings.model_fields if name in parameters})
