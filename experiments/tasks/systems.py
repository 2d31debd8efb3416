"""Pairs of series whose transfer entropy is known.

Each source is independent of the past and unseen by the target's own past, so a step's law is
known with and without it, and the truth is the mean of their log-ratio over a long run.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.signal import lfilter

_WARM_UP, _LONG_RUN = 100, 100_000
_QUANTILES = special.ndtri((np.arange(200) + 0.5) / 200)


@dataclasses.dataclass(frozen=True)
class System:
    """`centre` takes the source and the target's past, latest first. `kind` names the noise."""

    centre: Callable[[Any, Any], Any]
    history: int = 1
    kind: str = "normal"
    size: int = 1

    def _law(self, centre: np.ndarray) -> Any:
        if self.kind == "counts":
            return stats.poisson(centre).logpmf
        return (
            stats.bernoulli(centre).logpmf if self.kind == "binary" else stats.norm(centre).logpdf
        )

    def _run(self, steps: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        source, target = rng.normal(size=steps + _WARM_UP), np.zeros(steps + _WARM_UP)
        if self.kind == "binary":
            source[:] = source > 0
        draw: dict[str, Any] = {
            "normal": rng.normal,
            "counts": rng.poisson,
            "binary": lambda p: rng.random() < p,
        }
        for t in range(self.history + 1, len(target)):
            past = target[t - 1 : t - 1 - self.history : -1]
            target[t] = draw[self.kind](self.centre(source[t - 1], past))
        return source[_WARM_UP:], target[_WARM_UP:]

    def draw(self, steps: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Vectors are independent copies, mixed within each side."""
        sides = np.transpose([self._run(steps, rng) for _ in range(self.size)], (1, 2, 0))
        mixing = np.eye(self.size) + 0.5 * np.tri(self.size, k=-1)
        return sides[0] @ mixing, sides[1] @ mixing.T

    @functools.cached_property
    def truth(self) -> float:
        source, target = self._run(_LONG_RUN, np.random.default_rng(0))
        now = np.arange(self.history, len(target))
        past = np.array([target[now - back] for back in range(1, self.history + 1)])
        sources = np.array([0.0, 1.0]) if self.kind == "binary" else _QUANTILES
        others = [
            self._law(self.centre(source_value, past))(target[now]) for source_value in sources
        ]
        marginal = special.logsumexp(others, axis=0) - np.log(len(sources))
        paired = self._law(self.centre(source[now - 1], past))(target[now])
        return self.size * float(np.mean(paired - marginal))


SYSTEMS = {
    "linear": System(lambda x, y: 0.6 * y[0] + 0.7 * x),
    "weak": System(lambda x, y: 0.9 * y[0] + 0.25 * x),
    "gated": System(lambda x, y: np.where(y[0] < 0, 1.3 * x, 0.3 * y[0])),
    "square": System(lambda x, y: 0.5 * y[0] + 0.8 * (x**2 - 1)),
    "wave": System(lambda x, y: 1.2 * np.sin(y[0]) + 1.2 * np.sin(2 * x)),
    "binary": System(lambda x, y: np.where(x == y[0], 0.15, 0.85), kind="binary"),
    "counts": System(lambda x, y: np.exp(0.4 + 0.3 * np.log1p(y[0]) + 0.5 * x), kind="counts"),
    "vectors": System(lambda x, y: 0.5 * y[0] + 0.6 * x, size=3),
    "long-memory": System(lambda x, y: 0.3 * y[0] + 0.55 * y[6] + 0.6 * x, history=7),
}


def without_flow(name: str, steps: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A system read against its flow, or two series that echo one driver."""
    if name != "driver":
        return dict(zip(("target", "source"), SYSTEMS[name].draw(steps, rng), strict=True))
    driver, a, b = rng.normal(size=(3, steps))
    driver = lfilter([1], [1, -0.8], driver)
    source = lfilter([1], [1, -0.5], np.roll(driver, 1) + a)
    target = lfilter([1], [1, -0.4], 2 * np.tanh(np.roll(driver, 2)) + b)
    return {"source": source, "target": target, "given": driver}
