"""The rows that candidates are fitted on, their folds, and fixed ways of viewing them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.prediction.folds import Folds
from mienf_tf.engine.preprocessing import warps
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.engine.preprocessing.transform import Transform
from mienf_tf.engine.search.preprocessor import Preprocessor
from mienf_tf.scorers.maps import Chain

# Up to this many rows, every row is held out once, whatever the effort.
SMALL_SAMPLE = 2500
#: Below this many independent rows, a test of fit sees little.
FEW_DRAWS = 1500
# Of every five groups of rows, this many fit a shared encoder.
_ENCODER_PILES = 3


@dataclasses.dataclass(frozen=True, eq=False)
class CrossValidation(Folds):
    """Both sides, and maybe `given`, on those folds. An inner search has `replaced` some."""

    preprocessor: Preprocessor
    replaced: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    #: False where the winner's marginals will be replaced by stored rows.
    needs_marginals: bool = True

    def _side(self, role: str) -> Any:
        return self.replaced[role] if role in self.replaced else self.preprocessor.sides.get(role)

    @property
    def x(self) -> Design:
        return self._side("x")

    @property
    def y(self) -> Design:
        return self._side("y")

    @property
    def given(self) -> Design | None:
        return self._side("given")

    @property
    def sides(self) -> tuple[Design, Design]:
        return self.x, self.y

    @property
    def has_labels(self) -> bool:
        return bool(self.x.levels or self.y.levels)

    @property
    def has_wide_side(self) -> bool:
        return self.x.is_wide or self.y.is_wide

    @property
    def has_density(self) -> bool:
        return self.x.has_density and self.y.has_density

    def takes(self, *bases: str) -> bool:
        """Whether the data and the options allow a closed-form fit of one of these bases."""
        allowed = self.settings.base in ("auto", *bases)
        return allowed and self.has_density

    @property
    def is_classification(self) -> bool:
        """Whether held-out PMI is a lower bound, and so the best judge: a side is all labels.

        With `given` it is none, since a model that ignores the confounder scores higher.
        """
        return self.given is None and any(s.levels and not s.size for s in self.sides)

    def thinned(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Some of these rows, shuffled, that look like distinct draws of the population."""
        rows = rng.permutation(rows)
        if self.groups.weights is None:
            return rows
        weights = self.weights[rows]
        return rows[rng.random(len(rows)) * np.quantile(weights, 0.95) < weights]

    def encoder_rows(self, rng: np.random.Generator) -> np.ndarray:
        """Rows for what all folds' encoders share. The others judge it."""
        labels = self.groups.labels
        chosen = self.groups.dealt(limits.FOLDS, rng) < _ENCODER_PILES
        if len(np.unique(self.fold[~chosen])) < limits.FOLDS:  # few rows, so split them by fold
            for rows in map(self.held_out, range(limits.FOLDS)):
                chosen[rows] = labels[rows] > np.median(np.unique(labels[rows]))
        return chosen

    def with_side(self, place: int, side: Design) -> CrossValidation:
        """With x (0) or y (1) replaced."""
        return self.with_sides(**{"xy"[place]: side})

    def with_sides(self, **sides: Design | None) -> CrossValidation:
        return dataclasses.replace(self, replaced={**self.replaced, **sides})

    def given_at(self, rows: np.ndarray) -> np.ndarray | None:
        return None if self.given is None else self.given.values[rows]

    def features_of(
        self, raw: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Any raw rows, as a candidate's whole model takes them."""
        found: dict[str, np.ndarray] = {}
        for name, side in (("given", self.given), ("x", self.x), ("y", self.y)):
            if side is not None:
                found[name] = side.read(raw[name], found.get("given"), rng)
        return found

    @functools.cached_property
    def raw(self) -> Transform:
        return Transform("raw", (Chain(), Chain()), self.x, self.y, np.zeros((self.rows, 2)))

    @functools.cached_property
    def affine(self) -> Transform:
        return self.raw.then("affine", *(warps.affine(side.numbers) for side in self.sides))

    @functools.cached_property
    def warped(self) -> Transform:
        """Each column under its likeliest parametric map. It is `affine` if none helps."""
        maps = [side.marginal_maps(self.design_effect) for side in self.sides]
        if all(len(choices) == 1 for choices in maps):
            return self.affine
        return self.raw.then("warped", *(choices[0] for choices in maps))

    @property
    def transforms(self) -> list[Transform]:
        return [self.warped] if self.warped is self.affine else [self.warped, self.affine]
