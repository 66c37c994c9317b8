"""Marks the means that rest on fewer values than their setting has finished replications."""

from sbart_dist.results.study import Study

FEWER_NOTE = "A mean that some finished replications lack is marked with n, the number of its values."


def fewer_values(study: Study) -> dict[tuple[str, str], int]:
    """By setting and metric: the count of values behind each mean that rests on only some finished replications."""
    counts, finished = study._counts, study.summary.replications
    is_fewer = (counts.gt(0) & counts.lt(finished, axis=0)).stack()
    return {key: int(counts.at[key]) for key in is_fewer.index[is_fewer.to_numpy()]}


def count_mark(count: int | None) -> str:
    """What follows a mean of `fewer_values`."""
    return "" if count is None else f" [n={count}]"
