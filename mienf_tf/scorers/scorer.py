"""One fitted model: a map of each side, and a density of their latents."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mienf_tf.scorers.densities import Density
from mienf_tf.scorers.maps import Chain, Map

_ROWS_AT_ONCE = 2000


class Scored(NamedTuple):
    """Each row's ξ, η and PMI, and the [rows, 2] log-densities of its x and its y alone."""

    xi: np.ndarray
    eta: np.ndarray
    pmi: np.ndarray
    log_marginals: np.ndarray


@dataclasses.dataclass(frozen=True)
class Overfitting:
    """How far a kind of model's held-out PMI falls short of the MI."""

    #: Where the truth lies between the held-out (0) and the training (1) mean PMI.
    optimism: float = 0.5
    #: The standard error of `optimism`.
    optimism_error: float = 0.25
    #: MI that may hide in directions that the fit left out, in nats.
    detection_limit: float = 0.0
    #: Whether it trades detail for noise, and so may have as much bias as variance.
    smooths: bool = False
    #: Whether it learns a function of any form, so that more rows would teach it more.
    learns: bool = False
    #: Whether it was shrunk to what held-out rows show, so that its training rows say nothing.
    is_calibrated: bool = False


@dataclasses.dataclass(frozen=True)
class Scorer:
    map_x: Map
    map_y: Map
    density: Density
    #: The name of the density, for display.
    base: str
    overfitting: Overfitting = dataclasses.field(default_factory=Overfitting)
    #: Lines of (step, training loss, held-out loss), if this fold took gradient steps of its own.
    history: np.ndarray | None = None
    #: "diverged" or "not_converged".
    trouble: str | None = None

    @property
    def maps(self) -> tuple[Map, Map]:
        return self.map_x, self.map_y

    def behind(self, maps: Sequence[Map]) -> Scorer:
        """The same model, with a map in front of each side."""
        map_x, map_y = (Chain(pair) for pair in zip(maps, self.maps, strict=True))
        return dataclasses.replace(self, map_x=map_x, map_y=map_y)

    @np.errstate(all="ignore")  # a row that overflows scores NaN, which fails it in any comparison
    def score(
        self, x: np.ndarray, y: np.ndarray, given: np.ndarray | None, independent_share: float
    ) -> Scored:
        """So much of the product of the marginals is mixed in, which bounds an outlier's cost."""
        pieces = []
        for start in range(0, len(x), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            known = None if given is None else given[rows]
            (xi, of_x), (eta, of_y) = self.map_x(x[rows], known), self.map_y(y[rows], known)
            logs = self.density.logs(xi, eta, known)
            pmi = np.logaddexp(
                logs.pmi + math.log1p(-independent_share), math.log(independent_share)
            )
            pieces.append((xi, eta, pmi, np.c_[logs.x + of_x, logs.y + of_y]))
        return Scored(*map(np.concatenate, zip(*pieces, strict=True)))


@dataclasses.dataclass(frozen=True)
class Blueprint:
    """All that makes a `MIENF` of the user's raw rows, which have these `shapes`."""

    scorer: Scorer
    map_given: Map | None
    independent_share: float
    shapes: dict[str, tuple[int, ...]]
    schema: dict[str, dict[str, object]]
