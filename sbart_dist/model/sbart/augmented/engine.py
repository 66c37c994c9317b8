"""The sampler, set up on numbers that are already encoded and standardised."""

from typing import NamedTuple

import numpy as np

from sbart_dist.errors import InputError
from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart.augmented.priors import forest_sizes
from sbart_dist.model.sbart.augmented.records import model_record, starting_parameters
from sbart_dist.model.sbart.chain import Engine
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.augmented.allocation import Sizes, allocate
from sbart_dist.sampler.augmented.state import STATS
from sbart_dist.sampler.augmented.step import run


class Problem(NamedTuple):
    y: np.ndarray  # (rows,)
    unit: np.ndarray  # (rows, columns), for the trees
    standard: np.ndarray  # (rows, columns), for the slopes
    predictor_of: np.ndarray  # (columns,): 0, 1, ... without gaps


class AugmentedEngine(Engine):
    stats_dtype = STATS

    def __init__(self, settings: Settings, problem: Problem, schedule: Schedule, seed: int) -> None:
        n_rows, columns = problem.unit.shape
        self.sizes = Sizes(forest_sizes(settings), len(set(problem.predictor_of)), columns)
        self.parameters = starting_parameters(settings, self.sizes, seed)
        model = model_record(settings, schedule, n_rows, columns)
        self.state = allocate(model, self.sizes, self.parameters[0], *problem, seed)

    def _run(self, words: np.ndarray, keep: np.ndarray, kept: np.ndarray, stats: np.ndarray) -> None:
        if not run(self.state, words, keep, kept, stats):
            raise InputError(
                f"the sampler needed more than max_points={self.state.model['max_points']:,} points, "
                "because the base model is far from the data, or y has spikes much narrower than its spread. "
                "Use base=network, which has no such limit, or raise rejection_penalty or max_points."
            )

    def carried(self) -> dict[str, np.ndarray]:
        state = self.state
        return {
            "parameters": self.parameters.view(np.uint64),
            "rng": state.rng.base.view(np.uint64),
            "order": state.predictors.order,
            "ordered_y": state.rows.ordered_y,
            "surfaces": state.rows.surfaces,
            "outputs": state.rows.outputs,
            "curvature": state.trajectory.curvature,
        }
