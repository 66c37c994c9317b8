"""What to tell a user whose chains of the paper's model have not converged. Longer chains do not help it."""

from collections.abc import Mapping
from typing import Any


def flat_prior_cause(model: Mapping[str, Any]) -> str | None:
    """What replaces the advice to run longer, if the model's config or keywords give its slopes a flat prior."""
    is_sbart = str(model.get("_target_", "SBART")).endswith("SBART")
    if not is_sbart or model.get("base") != "linear" or (model.get("prior") or {}).get("slope_sd"):
        return None
    return (
        "The paper's model has a flat prior on its base's slopes, which lets the base's sigma drift upwards, "
        "the more so with many predictors. Running longer does not stop that. The mean density changes little. "
        "Use model=paper_sparse, which has a proper prior "
        "(in Python, base='sparse_linear', basis_moves='hamiltonian' and "
        "prior={'calibrate_sigma': True, 'log_sigma_sd': 0.03})."
    )
