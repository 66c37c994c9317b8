"""A progress bar on a terminal, and a line now and then in a log."""

import time
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_SECONDS_BETWEEN_LINES = 30


class ProgressDisplay:
    def __init__(self, console: Console) -> None:
        self._console = console
        text = TextColumn("{task.description}", markup=False)
        self._bar = Progress(
            BarColumn(),
            text,
            console=console,
            transient=True,
            disable=not console.is_terminal,
            refresh_per_second=1,
        )
        self._task = self._bar.add_task("", total=None)
        self._started = self._printed = time.monotonic()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_terminal:
            self._bar.stop()

    def stage(self, description: str) -> None:
        """Begin a stretch of work, of a length not yet known."""
        self._bar.reset(self._task, description=description)
        self._bar.tasks[0].total = None
        self._started = self._printed = time.monotonic()
        if not self._console.is_terminal:
            self._console.print(description)

    def advance_to(self, share: float, description: str) -> None:
        now = time.monotonic()
        if share > 0:
            left = timedelta(seconds=round((now - self._started) * (1 - share) / share))
            description = f"{share:.0%}, {left} left; {description}"
        self._bar.update(self._task, total=1, completed=share, description=description)
        if not self._console.is_terminal and now - self._printed >= _SECONDS_BETWEEN_LINES:
            self._console.print(description)
            self._printed = now
