"""One fit's chains, and a function over chunks, on a cluster."""

import operator

import numpy as np
from toy_methods import ToySampler

from sbart_dist.clusters import remote
from sbart_dist.data.simulations import Linear
from sbart_dist.model.interface import Schedule
from sbart_dist.model.lengths import ChainLength


def test_chains_in_parts_draw_as_they_do_at_home(shared_cluster, monkeypatch):
    monkeypatch.setattr(remote, "_TASK_SECONDS", 0)
    data, sampler, schedule = Linear(n=40, p=2).load(0, 0), ToySampler(0.5, pause=0.02), Schedule(4, 8, 1)
    drawn, snapshots = [[], []], [None, None]
    with remote.open_remote({"kind": "address", "address": shared_cluster[1].partition("=")[2]}) as cluster:
        for length in map(ChainLength, (Schedule(4, 3, 1), schedule)):
            updates = cluster.advance(sampler, data.X, data.y, length, [1, 2], list(snapshots))
            for index, iteration, block, snapshots[index] in updates:
                drawn[index].append(block)
                assert iteration == sum(len(earlier.stats["rejected"]) for earlier in drawn[index])
        assert list(cluster.map(operator.mul, 3, iter(range(20)))) == list(range(0, 60, 3))
    for seed, blocks in zip([1, 2], drawn, strict=True):
        whole = sampler.start(data.X, data.y, schedule, seed).advance(schedule.iterations)
        joined = np.concatenate([block.draws["coefficient"] for block in blocks])
        np.testing.assert_array_equal(joined, whole.draws["coefficient"])
        assert len(blocks) >= 2
