"""The draws of a saved or finished fit, as the `FittedDensity` that `SBARTDensity` puts its questions to."""

import numpy as np

from sbart_dist.estimator.fit_plan import posterior_of
from sbart_dist.model.fitted import FittedDensity
from sbart_dist.model.posterior import Posterior
from sbart_dist.store import schema
from sbart_dist.store.fits.saved import FitRecord


class RecordedFit(FittedDensity):
    """Densities come from all the draws, and summaries and probabilities from `summary_draws` of them."""

    summary_draws: int | None = None

    def __init__(self, record: FitRecord) -> None:
        self._record = record
        self._posteriors: dict[int | None, Posterior] = {}

    def thinned_to(self, draws: int | None) -> Posterior:
        if draws not in self._posteriors:
            self._posteriors[draws] = posterior_of(self._record, draws)
        return self._posteriors[draws]

    @property
    def posterior(self) -> Posterior:
        return self.thinned_to(self.summary_draws)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return {dim: self._record.posterior[dim].to_numpy() for dim in (schema.CHAIN, schema.DRAW)}

    @property
    def _for_densities(self) -> Posterior:
        return self.thinned_to(None)

    @property
    def _for_probabilities(self) -> Posterior:
        """A fit of format 1 took these from all its draws, and still does."""
        return self.posterior if "outcome" in self._record.context else self.thinned_to(None)
