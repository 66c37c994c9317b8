"""Advice on the chains of a setting's replications."""

import numpy as np
import pandas as pd

from sbart_dist.model.convergence import advice_after


def advice_for(scores: list[dict[str, float]], cause: str | None = None) -> list[str]:
    """That for the median replication or, if that is fine, for the worst."""
    table = pd.DataFrame(scores, columns=["rhat_median", "rhat_worst", "ess_median", "converged"])
    judged = table.fillna({"converged": 1}).dropna()
    advice = _advice_on(judged.median().to_numpy(), cause)
    if not advice and (failing := [row for row in judged.to_numpy() if _advice_on(row)]):
        worst = max(failing, key=lambda row: tuple(row[:2]))
        share = f"This concerns {len(failing)} of the {len(table)} replications, and the figures are of the worst."
        return [*_advice_on(worst, cause), share]
    return advice


def _advice_on(row: np.ndarray, cause: str | None = None) -> list[str]:
    median_rhat, worst_rhat, ess, converged = row
    diagnostics = {"median_rhat": median_rhat, "worst_rhat": worst_rhat, "ess": ess}
    return advice_after("fixed" if converged else "budget", diagnostics, cause=cause)
