"""The progress line and the time limit of one estimate."""

from __future__ import annotations

import math
import time
from collections.abc import Callable


class OutOfTimeError(Exception):
    """Abandons the job in hand. The best finished one is the answer."""


class Clock:
    def __init__(self, show: Callable[[str], None], time_limit: float | None) -> None:
        self._show, self._start = show, time.monotonic()
        self._limit = math.inf if time_limit is None else time_limit
        #: The estimate so far, in nats.
        self.estimate: float | None = None
        #: Whether there is an answer to fall back on.
        self.may_interrupt = False

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def left(self) -> float:
        return self._limit - self.elapsed

    def show(self, text: str) -> None:
        self._show(text if self.estimate is None else f"{self.estimate:.3f} nats so far. {text}")

    def tick(self, text: str) -> None:
        """Shows what is being done, at a point where that may be abandoned."""
        if self.may_interrupt and self.left <= 0:
            raise OutOfTimeError
        self.show(text)
