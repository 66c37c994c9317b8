"""The keys of a config that the framework itself reads, with their valid values."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictInt, ValidationError

from sbart_dist.errors import InputError
from sbart_dist.model.sbart.settings import Positive
from sbart_dist.store.credentials import redact

MOST_CHAINS = 1_000_000


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class Mcmc(_Section):
    chains: Annotated[StrictInt, Field(ge=1, le=1000)]
    warmup: Annotated[StrictInt, Field(ge=0, le=10**7)]
    draws: Annotated[StrictInt, Field(ge=1, le=10**7)]
    thin: Annotated[StrictInt, Field(ge=1, le=10**4)]


class Tracking(_Section):
    enabled: StrictBool = True
    uri: str | None = None
    experiment: Annotated[str, Field(min_length=1, max_length=250)] = "sbart-dist"


class Options(_Section):
    data: dict[str, Any]
    model: dict[str, Any]
    mcmc: Mcmc
    cluster: dict[str, Any]
    tracking: Tracking = Tracking()
    replications: Annotated[StrictInt, Field(ge=1, le=MOST_CHAINS)] | None = None
    seed: Annotated[StrictInt, Field(ge=0)] = 0
    output: Annotated[str, Field(min_length=1)] | None = None
    checkpoint_seconds: Positive = 30

    @classmethod
    def checked(cls, config: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(config)
        except ValidationError as error:
            raise InputError("; ".join(_describe(problem) for problem in error.errors())) from None


def _describe(problem: Any) -> str:
    key = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        return f"{key} is not a key of the config"
    if problem["type"] == "missing":
        return f"the config has no {key}"
    return f"{key}={redact(problem['input'])!r}: {problem['msg']}"
