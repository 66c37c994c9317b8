"""Whether a fit's predictions and its credible bands can be trusted, and what to do if not.

The diagnostics are those of `density_diagnostics`. A study's scores, and fits of formats 1 and 2, lack the two
Monte Carlo errors, and are judged by R-hat and the effective sample size alone.
"""

import math
from collections.abc import Mapping

MEDIAN_RHAT_LIMIT = 1.05
WORST_RHAT_LIMIT = 1.2
LEAST_ESS = 100
PREDICTION_ERROR_LIMIT = 0.1  # of the density; such an error costs 0.005 in mean log density
BAND_ERROR_LIMIT = 0.1  # of the band's width

_CANNOT_JUDGE = "Convergence cannot be judged from so few distinct draws. Raise mcmc.draws to 100 or more."

Diagnostics = Mapping[str, float]


def is_trusted(diagnostics: Diagnostics) -> bool:
    return not advice_after("fixed", diagnostics)


def advice_after(
    stop_reason: str, diagnostics: Diagnostics, iterations: int | None = None, cause: str | None = None
) -> list[str]:
    """Nothing if all can be trusted. A `cause` is the model's own reason why longer chains would not help."""
    if any(math.isnan(diagnostics[name]) for name in ("median_rhat", "worst_rhat", "ess")):
        return [_CANNOT_JUDGE]
    faults = _faults(diagnostics)
    error = diagnostics.get("prediction_error", math.nan)
    if not faults and not error > PREDICTION_ERROR_LIMIT:
        return []
    if error > PREDICTION_ERROR_LIMIT:
        verdict = "Predictions and credible bands are both rough." if faults else "Predictions are rough."
        faults.insert(0, f"a predicted density has a Monte Carlo error of {error:.0%}")
    elif math.isnan(error):
        verdict = "Credible bands are rough."
    else:
        verdict = f"Predictions can be trusted (Monte Carlo error {error:.1%}), but credible bands are rough."
    reason = "The chains have not converged" + ", and their budget has ended" * (stop_reason == "budget")
    return [
        f"{verdict} {reason}: {'; '.join(faults)}. {cause or _remedy(stop_reason, diagnostics, iterations)}"
    ]


def convergence_advice(median_rhat: float, worst_rhat: float, ess: float, **errors: float) -> list[str]:
    """As `advice_after`, for chains of a given length."""
    return advice_after("fixed", {"median_rhat": median_rhat, "worst_rhat": worst_rhat, "ess": ess} | errors)


def _faults(diagnostics: Diagnostics) -> list[str]:
    """What speaks against the bands. Chains that disagree make their own estimate of its error too small."""
    median, worst, ess = (diagnostics[name] for name in ("median_rhat", "worst_rhat", "ess"))
    error, faults = diagnostics.get("band_error", math.nan), []
    if median > MEDIAN_RHAT_LIMIT:
        faults.append(
            f"they disagree about the density (median R-hat {median:.3f}, above {MEDIAN_RHAT_LIMIT})"
        )
    elif worst > WORST_RHAT_LIMIT:
        faults.append(f"they disagree in a few places (worst R-hat {worst:.2f}, above {WORST_RHAT_LIMIT})")
    if ess < LEAST_ESS:
        faults.append(f"the draws are worth about {math.floor(ess)} independent ones, fewer than {LEAST_ESS}")
    if error > BAND_ERROR_LIMIT or (faults and not math.isnan(error)):
        faults.append(f"the ends of a 95% band have a Monte Carlo error of {error:.0%} of its width")
    return faults


def _remedy(stop_reason: str, diagnostics: Diagnostics, iterations: int | None) -> str:
    factor = min(max(2, math.ceil(LEAST_ESS / max(diagnostics["ess"], 1))), 10)
    if stop_reason == "budget":
        # Twice as much again, as the chains stop at preset lengths, and stop early once all is well.
        goal = f" to {math.ceil(2 * factor * iterations / 1000) * 1000}" if iterations else ""
        return f"Raise mcmc.max_iterations{goal} to let them go on."
    if stop_reason == "converged":
        return "They met the targets that were given: remove mcmc.target_rhat and mcmc.target_ess, or tighten them."
    if diagnostics["median_rhat"] > MEDIAN_RHAT_LIMIT:
        return f"Multiply mcmc.warmup and mcmc.thin by {factor}, and run again."
    return f"Multiply mcmc.draws by {factor} or more."
