"""Retrying calls to a tracking server that limits its clients' request rate."""

import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_TOO_MANY_REQUESTS = 429
_MOST_TRIES = 8
LONGEST_WAIT = 600.0


class RetryingClient:
    """Repeats an MLflow call after HTTP 429 only: after any other error the call may have taken effect."""

    def __init__(self, client: Any, wait: Callable[[float], None]) -> None:
        self._client, self._wait = client, wait

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            for tries in range(_MOST_TRIES - 1):
                try:
                    return getattr(self._client, name)(*arguments, **options)
                except Exception as error:
                    status, seconds = http_status(error)
                    if status != _TOO_MANY_REQUESTS or (seconds or 0) > LONGEST_WAIT:
                        raise
                self._wait(2**tries if seconds is None else seconds)
            return getattr(self._client, name)(*arguments, **options)

        return call


def http_status(error: BaseException | None) -> tuple[int | None, float | None]:
    """The HTTP status behind an MLflow error, and its Retry-After header in seconds.

    MLflow's errors keep neither, so the response is taken from the traceback's frames.
    """
    from urllib3 import HTTPResponse, Retry
    from urllib3.exceptions import InvalidHeader

    while error is not None:
        for frame, _ in traceback.walk_tb(error.__traceback__):
            response = frame.f_locals.get("response")
            if isinstance(response := getattr(response, "raw", response), HTTPResponse):
                with suppress(InvalidHeader):
                    return response.status, Retry().get_retry_after(response)
                return response.status, None
        error = error.__cause__ or error.__context__
    return None, None
