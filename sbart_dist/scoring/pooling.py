"""One posterior from the stored chains of a replication."""

import math
from collections.abc import Sequence

import numpy as np

from sbart_dist.model.interface import Sampler
from sbart_dist.model.posterior import Posterior, evenly_spaced
from sbart_dist.store.records import StoredChain


def pooled_posterior(
    sampler: Sampler, chains: Sequence[StoredChain], draws: int, most: int | None
) -> Posterior:
    """The posterior of about `most` draws, evenly thinned from those that are held of each chain's first `draws`."""
    parts = []
    for chain in chains:
        held = np.array(chain.extent.numbers)
        held = held[held < draws]
        if most is not None:
            held = held[evenly_spaced(len(held), math.ceil(most / len(chains)))]
        parts.append(chain.draws(held))
    pooled = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return sampler.posterior(chains[0].context, pooled)
