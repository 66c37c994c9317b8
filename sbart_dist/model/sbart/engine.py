"""The sampler, set up on numbers that are already encoded and standardised."""

from typing import NamedTuple

import numpy as np

from sbart_dist.errors import InputError
from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart.priors import forest_sizes
from sbart_dist.model.sbart.records import model_record, starting_parameters
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.augmented.allocation import Sizes, allocate
from sbart_dist.sampler.augmented.state import STATS
from sbart_dist.sampler.augmented.step import run


class Problem(NamedTuple):
    y: np.ndarray  # (rows,)
    unit: np.ndarray  # (rows, columns), for the trees
    standard: np.ndarray  # (rows, columns), for the slopes
    predictor_of: np.ndarray  # (columns,): 0, 1, ... without gaps


class Machine:
    def __init__(self, settings: Settings, problem: Problem, schedule: Schedule, seed: int) -> None:
        n_rows, columns = problem.unit.shape
        self.sizes = Sizes(forest_sizes(settings), len(set(problem.predictor_of)), columns)
        self.parameters = starting_parameters(settings, self.sizes, seed)
        model = model_record(settings, schedule, n_rows, columns)
        self.state = allocate(model, self.sizes, self.parameters[0], *problem, seed)

    def iterate(self, keep: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One iteration for each entry of `keep`. Returns the parameters where it is true, and all statistics."""
        kept, stats = np.zeros(keep.sum(), self.parameters.dtype), np.zeros(len(keep), STATS)
        words = self.parameters.view(np.uint64)
        if not run(self.state, words, keep, kept.view(np.uint64).reshape(len(kept), len(words)), stats):
            raise InputError(
                f"the sampler needed more than max_points={self.state.model['max_points']:,} points, "
                "because the base model is far from the data, or y has spikes much narrower than its spread. "
                "Use base=location_scale if you did not, or raise rejection_penalty or max_points."
            )
        return kept, stats

    def carried(self) -> dict[str, np.ndarray]:
        """Views of all that one iteration hands to the next."""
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
