"""The keys of a config that the framework itself reads, with their valid values."""

from dataclasses import asdict
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictInt, ValidationError

from sbart_dist.errors import InputError
from sbart_dist.model.lengths import Lengths
from sbart_dist.model.sbart.settings import Positive
from sbart_dist.store.credentials import redact

MOST_CHAINS = 1_000_000


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class Mcmc(_Section):
    chains: Annotated[StrictInt, Field(ge=1, le=1000)]
    warmup: Annotated[StrictInt, Field(ge=0, le=10**7)] | Literal["auto"]
    draws: Annotated[StrictInt, Field(ge=1, le=10**7)]
    thin: Annotated[StrictInt, Field(ge=1, le=10**4)] | Literal["auto"]
    target_rhat: Annotated[Positive, Field(gt=1)] | None = None
    target_ess: Positive | None = None
    max_iterations: Annotated[StrictInt, Field(ge=1, le=10**7)] | None = None

    def lengths(self) -> dict[str, Any]:
        """What a setting's config holds: the targets only where they have a say."""
        given = self.model_dump(exclude={"chains"}, exclude_none=True)
        lengths = Lengths.of(given)
        return given if lengths.is_auto else asdict(lengths.presets(1)[0].schedule)


class Until(_Section):
    se: dict[str, Positive] = {}
    max_replications: Annotated[StrictInt, Field(ge=2, le=MOST_CHAINS)] = 1000


class Keeping(_Section):
    keep: Literal["all", "thinned", "metrics"] | None = None
    keep_every: Annotated[StrictInt, Field(ge=2)] = 10

    @property
    def stride(self) -> int | None:
        """`Setting.keep_every`, if the command says what to keep."""
        return None if self.keep is None else {"all": 1, "thinned": self.keep_every, "metrics": 0}[self.keep]

    @classmethod
    def checked(cls, config: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(config)
        except ValidationError as error:
            problems = (
                problem for problem in error.errors() if not str(problem["loc"][-1]).startswith("literal[")
            )
            raise InputError("; ".join(map(_describe, problems))) from None


class Tracking(_Section):
    enabled: StrictBool = True
    uri: str | None = None
    experiment: Annotated[str, Field(min_length=1, max_length=250)] = "sbart-dist"


class Options(Keeping):
    data: dict[str, Any]
    model: dict[str, Any]
    mcmc: Mcmc
    cluster: dict[str, Any]
    tracking: Tracking = Tracking()
    replications: Annotated[StrictInt, Field(ge=1, le=MOST_CHAINS)] | None = None
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    output: Annotated[str, Field(min_length=1)] | None = None
    checkpoint_seconds: Positive = 30
    task_timeout_seconds: Positive | None = None
    metrics: dict[str, dict[str, Any] | None] = {}
    estimands: dict[str, dict[str, Any] | None] = {}
    until: Until = Until()


def _describe(problem: Any) -> str:
    key = ".".join(map(str, problem["loc"])).removesuffix(".constrained-int")
    if problem["type"] == "extra_forbidden":
        return f"{key} is not a key of the config"
    if problem["type"] == "missing":
        return f"the config has no {key}"
    return f"{key}={redact(problem['input'])!r}: {problem['msg']}"
