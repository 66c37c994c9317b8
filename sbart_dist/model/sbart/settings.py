"""Every setting of the SBART-DS model, with its default and its valid range."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    ValidationError,
    model_validator,
)

from sbart_dist.errors import InputError
from sbart_dist.model.outcomes.settings import OutcomeSettings


def _refuse_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Input should be a number")
    return value


Real = Annotated[float, BeforeValidator(_refuse_bool), Field(allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
NotNegative = Annotated[Real, Field(ge=0)]
Count = Annotated[int, BeforeValidator(_refuse_bool), Field(ge=1)]


class Prior(BaseModel):
    """Hyperparameters, for y standardised and predictors mapped to [0, 1]. See docs/model.md."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    split_alpha: Annotated[Real, Field(gt=0, lt=1)] = 0.95
    split_beta: Annotated[Real, Field(ge=0)] = 2.0
    gamma_mean: Real = 1.0
    gamma_sd: Positive = 1.0
    sigma_mu_scale: Positive = 1.5
    tau_mean: Positive = 0.1
    rho_shape: Positive = 1.0
    rho_rate: Positive = 2.4674011002723395  # pi^2 / 4
    concentration_a: Positive = 0.5
    concentration_b: Positive = 1.0

    # The base model. None takes the base's own default.
    intercept_sd: Positive | None = None
    slope_sd: Positive | None = None
    log_sigma_mean: Real = -0.5
    log_sigma_sd: Positive | None = None
    calibrate_sigma: StrictBool = False
    expected_slopes: Positive = 2.0
    location_sigma_mu_scale: Positive | None = None
    scale_sigma_mu_scale: Positive | None = None
    scale_slope_sd: Positive = 0.3
    tail_median: Positive = 0.15
    tail_log_sd: Positive = 1.0
    skew_sd: Positive = 1.0
    network_location_sd: NotNegative = 0.35
    network_scale_sd: NotNegative = 0.15
    network_shape_sd: NotNegative = 0.06
    warp_sd: NotNegative = 0.3
    tilt_beside_network: Positive = 0.05
    level_sd: Positive = 0.3
    network_upper_tail: Annotated[Real, Field(gt=0, le=1)] = 0.4
    curve_sd: NotNegative = 0.2


class Settings(OutcomeSettings):
    """The model, as `conf/model/*.yaml` and `SBARTDensity` spell it."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    n_trees: Annotated[Count, Field(le=5000)] = 50
    link: Literal["probit", "logit", "t"] = "probit"
    link_df: Positive = 4.0
    kernel: Literal["squared_exponential", "matern", "exponential", "cauchy"] = "squared_exponential"
    kernel_df: Positive = 3.0
    base: Literal["network", "location_scale", "sparse_linear", "linear", "forest"] = "network"
    network: Literal["auto"] | StrictBool = "auto"
    network_units: Annotated[Count, Field(ge=2, le=512)] = 24
    network_inputs: Count = 32
    mixture: Literal["auto"] | StrictBool = "auto"
    base_rules: Literal[1, 2] = 2  # 1 is the default base of release 0.1.0, with its pilot and warm-up
    base_trees: Annotated[Count, Field(le=5000)] = 20
    rejection_penalty: Annotated[Real, Field(ge=0)] = 0.3
    basis_moves: Literal["random_walk", "prior", "hamiltonian"] = "random_walk"
    y_transform: Literal["auto", "standardize", "none"] = "auto"
    lower: Real | None = None
    upper: Real | None = None
    max_points: Count | None = None
    pilot_iterations: Annotated[Count, Field(ge=20)] | None = 400  # None follows warmup, as format 1 did
    prior: Prior = Prior()

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"lower ({self.lower}) must be below upper ({self.upper})")
        return self

    @model_validator(mode="after")
    def _mixture_is_available(self) -> Self:
        if self.mixture is True and (self.base != "network" or self.base_rules == 1):
            raise ValueError("mixture=true needs base=network and base_rules=2")
        return self

    def augmented(self) -> Self:
        """As the sampler with rejected points takes them. Its default base is `location_scale`."""
        return self.model_copy(update={"base": "location_scale"}) if self.base == "network" else self

    @classmethod
    def checked(cls, **values: Any) -> Self:
        """Build the settings, or raise an `InputError` that names each bad one."""
        if values.get("prior") is None:
            values.pop("prior", None)
        try:
            return cls(**values)
        except ValidationError as error:
            raise InputError("; ".join(_describe(problem) for problem in error.errors())) from None


def _describe(problem: Any) -> str:
    name = ".".join(str(part) for part in problem["loc"])
    reason = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        return f"{name} is not a setting of the model"
    return f"{name}={problem['input']!r}: {reason}" if name else reason
