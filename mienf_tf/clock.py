"""The progress line and the time limit of one estimate."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from mienf_tf.notices import Notice

# So many seconds past a limit are not noticed.
_UNNOTICED = 0.2

CUT_SHORT = Notice(
    "cut_short",
    "The search was not done within `time_limit`. This is its best answer so far, which may be any "
    "amount too low. Allow more time.",
)


def meter(done: float, total: float, seconds: float, unit: str = "") -> str:
    """A bar with the time that is left. With a `unit`, the work is counted in those."""
    from tqdm import tqdm

    amount = "{n:,} of {total:,} {unit}" if unit else "{percentage:.0f}%"
    form = f"[{{bar:10}}] {amount}, {{remaining}} left"
    return tqdm.format_meter(done, total, seconds, unit=unit, ascii=" #", bar_format=form)


class OutOfTimeError(Exception):
    """Abandons the job in hand. The best finished one is the answer."""


class Clock:
    def __init__(self, show: Callable[[str], None], time_limit: float | None) -> None:
        self._show, self._start = show, time.monotonic()
        self._limit = math.inf if time_limit is None else time_limit
        #: The estimate so far, in nats.
        self.estimate: float | None = None
        #: The search's work so far, and with all that is still worth doing.
        self.work: tuple[float, float] | None = None
        #: Whether there is an answer to fall back on.
        self.may_interrupt = False
        #: Whether any work was left undone for lack of time.
        self.ran_out = False

    def anew(self, show: Callable[[str], None]) -> Clock:
        """For one of many estimates under the same limit."""
        clock = Clock(show, self._limit)
        clock._start = self._start
        return clock

    @property
    def limit(self) -> float:
        return self._limit

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def left(self) -> float:
        return self._limit - self.elapsed

    def allows(self, cost: float) -> bool:
        """Whether work that is reckoned at so many seconds can be done in time."""
        is_in_time = cost < max(self.left, _UNNOTICED)
        self.ran_out |= not is_in_time
        return is_in_time

    def show(self, text: str) -> None:
        if self.estimate is not None:
            text = f"{self.estimate:.3f} nats so far. {text}"
        if self.work is not None and getattr(self._show, "is_shown", False):
            text = f"{meter(*self.work, self.elapsed)}. {text}"
        self._show(text)

    def tick(self, text: str) -> None:
        """Shows what is being done, at a point where that may be abandoned."""
        if self.may_interrupt and self.left <= 0:
            self.ran_out = True
            raise OutOfTimeError
        self.show(text)
