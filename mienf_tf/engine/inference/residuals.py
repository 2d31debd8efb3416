"""What regressions on the given columns leave of a side."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

#: A residual's kind is 0 for a mean, 1 for a size, 2 for a shape, and this for a fitted model's
#: prediction of the other side.
FITTED = 3


@dataclasses.dataclass(frozen=True)
class Residuals:
    """[rows, columns] `values`, their expected `variances` up to a factor, and their `kinds`."""

    values: np.ndarray
    variances: np.ndarray
    kinds: np.ndarray
    #: The side as it was regressed, and what was predicted of it.
    targets: np.ndarray
    predictions: np.ndarray
    #: What least squares leaves of each column of kind 0, and the predictor's means of those.
    straight: np.ndarray
    means: np.ndarray

    def straightened(self) -> Residuals:
        values = self.values.copy()
        values[:, self.kinds == 0] = self.straight
        return dataclasses.replace(self, values=values)

    def scaled(self, factors: np.ndarray) -> Residuals:
        return dataclasses.replace(
            self, values=self.values * factors, variances=self.variances * factors**2
        )

    @classmethod
    def joined(cls, parts: Sequence[Residuals]) -> Residuals:
        return cls(*map(np.hstack, zip(*(vars(part).values() for part in parts), strict=True)))
