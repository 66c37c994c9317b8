"""A normal intercept for each surface."""

import numpy as np

from sbart_dist.model.sbart.direct.parts.part import Draws, Part, Training
from sbart_dist.model.sbart.direct.weights import WeightsBuilder
from sbart_dist.model.sbart.settings import Prior
from sbart_dist.sampler.direct.allocation import Features
from sbart_dist.sampler.direct.base.intercepts import Intercepts
from sbart_dist.sampler.direct.state import LOCATION, SCALE, SKEW, TAIL, Coordinates
from sbart_dist.sampler.numerics.warp import LEAST_TAIL

# For a row; it is 2 under normal noise. While the location improves the scale lags, and its steady gradient would
# pass for curvature.
_MOST_SCALE_INFORMATION = 8.0
_START_SD = 0.3


class InterceptsPart(Part):
    name, is_linear = "intercepts", True

    def declare(self, weights: WeightsBuilder) -> None:
        prior, most = self.prior, np.inf if self.shape.has_mixture else _MOST_SCALE_INFORMATION
        with weights.block("location", start_sd=_START_SD):
            weights.add(1, prior.intercept_sd or 1.0)
        with weights.block("log_scale", start_sd=_START_SD):
            weights.add(1, prior.log_sigma_sd or 1.5, most_information=most)
        with weights.block("skew_and_tail", start_sd=_START_SD, stage="tails"):
            weights.add(2, [prior.skew_sd, prior.tail_log_sd], is_pooled=False)

    def start(self, rows: Training, rng: np.random.Generator) -> dict[int, float]:
        # A base that starts too wide narrows smoothly; one that starts too narrow sees only outliers.
        starts = {SCALE: rng.uniform(-0.2, 0.6)}
        if self.shape.has_network:  # under light tails a network would chase outliers
            starts[TAIL] = np.log(rng.uniform(0.5, 0.9))
        return {surface: start - intercept_means(self.prior)[surface] for surface, start in starts.items()}

    def record(self, own: Coordinates, features: Features) -> Intercepts:
        return Intercepts(own, intercept_means(self.prior))

    def dims(self) -> dict[str, tuple[str, ...]]:
        return dict.fromkeys(("intercept", "sigma", "tail", "skew"), ())

    def variables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        intercepts = weights + intercept_means(self.prior)
        return {
            "intercept": intercepts[:, LOCATION],
            "sigma": np.exp(intercepts[:, SCALE]),
            "skew": intercepts[:, SKEW],
            "tail": LEAST_TAIL + np.exp(intercepts[:, TAIL]),
        }

    def add_terms(self, draws: Draws, chosen: np.ndarray, features: Features, surfaces: np.ndarray) -> None:
        """Nothing varies: see `intercepts_of`."""


def intercept_means(prior: Prior) -> np.ndarray:
    return np.array([0.0, prior.log_sigma_mean, 0.0, np.log(prior.tail_median)])


def intercepts_of(draws: Draws) -> np.ndarray:
    """(draws, surfaces), as `noise.noise_at` takes them."""
    log_tail = np.log(np.maximum(draws["tail"] - LEAST_TAIL, 1e-9))
    surfaces = [draws["intercept"], np.log(draws["sigma"]), draws["skew"], log_tail]
    return np.stack(surfaces, axis=1).astype(np.float64)
