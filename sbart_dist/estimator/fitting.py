"""Runs a fit's chains to their length, from wherever they are, and makes its record."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.estimator.chain_threads import ChainThreads, Update, progress_bar, stacked
from sbart_dist.estimator.earlier_releases import model_identity
from sbart_dist.estimator.fit_plan import FitPlan
from sbart_dist.estimator.progress import ChainProgress, FitProgress
from sbart_dist.estimator.training import Training
from sbart_dist.model.interface import Chain, Schedule
from sbart_dist.model.lengths import ChainLength
from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.runner import Goal, Runner
from sbart_dist.model.sbart import SBART
from sbart_dist.model.summaries import density_diagnostics
from sbart_dist.store import schema
from sbart_dist.store.fits.saved import FitRecord

Advance = Callable[..., Iterator[Update]]  # as `ChainThreads.advance`

_KEPT_ROWS = 5000
_KEPT_CELLS = 1_000_000
_LEAST_DRAWS = 4  # for an interrupted fit to be worth a record


class BoundSampler(NamedTuple):
    """A sampler that knows the rows' intervals and weights."""

    sampler: SBART
    extras: dict[str, Any]

    def compile(self) -> None:
        self.sampler.compile()

    def start(self, X: pd.DataFrame, y: np.ndarray, schedule: Schedule, seed: int) -> Chain:
        return self.sampler.start(X, y, schedule, seed, **self.extras)


class Fitting:
    """One run of a plan on a table. However often it is interrupted and continued, its record is the same."""

    def __init__(self, plan: FitPlan, training: Training, named_columns: bool) -> None:
        self.plan, self.training, self._named_columns = plan, training, named_columns
        self._runner = Runner(plan.lengths, len(training.y))
        settings, version = model_identity(plan.sampler.settings)
        about = [settings, plan.parameters["random_state"], int(self._runner.presets[0].to_run.warmup)]
        identity = hashlib.sha256(json.dumps([*about, training.digest(), version]).encode()).hexdigest()
        self.progress = FitProgress(identity, [ChainProgress()] * len(plan.seeds))
        self._threads = ChainThreads(plan.threads)
        self._sampler = BoundSampler(plan.sampler, training.extras)
        self._shown = evenly_spaced(
            len(training.y), min(_KEPT_ROWS, _KEPT_CELLS // max(len(training.encoding.used), 1))
        )
        self._X = training.encoding.plain(training.X.iloc[self._shown])
        self._y = training.y.to_numpy()
        self._first: Chain | None = None  # for what all chains share: context, dims and coords
        self._length = self._runner.presets[0]

    def continue_from(self, earlier: FitProgress | None) -> bool:
        """Go on from earlier chains, if this run would pass through their states."""
        if earlier is None or earlier.identity != self.progress.identity:
            return False
        progress = earlier.with_chains(len(self.plan.seeds))
        if not self.plan.lengths.is_auto:
            progress.history = []
        length = self._runner.length(self._goal(progress))
        if any(chain.towards(length) is None for chain in progress.chains):
            return False
        self.progress = progress
        return True

    def run(self, advance: Advance | None = None) -> FitRecord:
        """`advance` runs the chains elsewhere."""
        history, runner = self.progress.history, self._runner
        with progress_bar(self.plan.verbose) as show:
            self._sampler.compile()
            while True:
                length = runner.length(goal := self._goal(self.progress))
                self._reach(length, advance or self._threads.advance, show)
                if goal.verdict is not None:
                    break
                history.append(self._diagnose(stacked([chain.draws for chain in self.progress.chains])))
        self._threads.forget()
        is_judged = goal.verdict != "fixed" and length in runner.presets
        record = self._record(length.schedule, goal.verdict, history[goal.preset] if is_judged else None)
        record.notes += runner.notes(goal)
        record.run["progress"], record.state = self.progress.header(), self.progress.arrays(with_draws=False)
        return record

    def record_so_far(self) -> FitRecord | None:
        """Of the draws that all chains of an interrupted run have, if there are any to speak of."""
        draws = min(len(chain.kept) for chain in self.progress.chains)
        if draws < _LEAST_DRAWS or self._first is None:
            return None
        record = self._record(self._length.with_draws(draws).schedule, "interrupted", None)
        record.notes.append(f"The fit was interrupted after {draws:,} draws in each chain.")
        return record

    def _goal(self, progress: FitProgress) -> Goal:
        """The presets that were reached are judged again, as the targets may have changed since."""
        goal = self._runner.first_goal
        for diagnostics in progress.history:
            if goal.verdict is None:
                goal = self._runner.after(
                    goal, {k: np.nan if v is None else v for k, v in diagnostics.items()}
                )
        return goal

    def _reach(self, length: ChainLength, advance: Advance, show: Callable[[int, int, str], None]) -> None:
        chains, end = self.progress.chains, length.schedule.iterations
        chains[:], self._length = [chain.towards(length) or ChainProgress() for chain in chains], length
        table = (self._sampler, self.training.X, self._y, length)
        self._first = self._first or self._threads.start(*table, self.plan.seeds[0])
        behind = [k for k, chain in enumerate(chains) if chain.iteration < end]
        seeds, snapshots = [self.plan.seeds[k] for k in behind], [chains[k].snapshot for k in behind]
        with closing(advance(*table, seeds, snapshots)) as updates:  # type: ignore[type-var]
            for index, iteration, block, snapshot in updates:
                chains[behind[index]] = chains[behind[index]].after(iteration, block, snapshot, length)
                show(self.progress.iterations, end * len(chains), f"Sampling (thin {length.schedule.thin})")

    def _diagnose(self, draws: dict[str, np.ndarray]) -> dict[str, float | None]:
        assert self._first is not None
        pooled = {name: v.reshape(v.shape[0] * v.shape[1], *v.shape[2:]) for name, v in draws.items()}
        posterior = self.plan.sampler.posterior(self._first.context, pooled)
        diagnostics = density_diagnostics(posterior, self._X, len(self.plan.seeds))
        return {name: None if np.isnan(value) else min(value, 1e300) for name, value in diagnostics.items()}

    def _record(self, schedule: Schedule, stop_reason: str, diagnostics: dict[str, Any] | None) -> FitRecord:
        first, training, chains = self._first, self.training, self.progress.chains
        assert first is not None
        draws = stacked([chain.draws for chain in chains], schedule.draws)
        stats = stacked(
            [chain.stats for chain in chains], min(schedule.iterations, *(c.iteration for c in chains))
        )
        tree = schema.chains_to_tree(draws, stats, first.dims, first.coords)
        return FitRecord(
            posterior=tree[schema.POSTERIOR].to_dataset(),
            sample_stats=tree[schema.SAMPLE_STATS].to_dataset(),
            X=self._X,
            y=training.y.iloc[self._shown].reset_index(drop=True),
            parameters=self.plan.parameters,
            context=first.context,
            encoding=training.encoding.to_dict(),
            named_columns=self._named_columns,
            rows=len(training.y),
            notes=list(dict.fromkeys(training.notes + first.context["notes"])),
            diagnostics=diagnostics or self._diagnose(draws),
            run={
                "schedule": {k: int(n) for k, n in asdict(schedule).items()},
                "stop_reason": stop_reason,
                "cautions": training.cautions,
            },
            y_upper=None if training.y_upper is None else training.y_upper[self._shown],
            weight=None if training.weight is None else training.weight[self._shown],
        )


def why_chains_start_again(earlier: FitProgress | None) -> str:
    if earlier is None:
        return "The earlier fit holds no final state of its chains, as none of format 1 does, so they are run again."
    return (
        "The earlier fit's chains cannot be continued, so they are run again. They can be if the data, model, seed "
        "and warm-up are the same, and the chains only get longer."
    )


def fit_record(plan: FitPlan, training: Training, named_columns: bool) -> FitRecord:
    return Fitting(plan, training, named_columns).run()
