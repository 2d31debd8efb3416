"""The rows that candidates are fitted on, their folds, and fixed ways of viewing them."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from mienf_tf.data.rows import FOLDS, Groups, folds_of, grouped_folds
from mienf_tf.data.sample import Chunk
from mienf_tf.flows import Chain
from mienf_tf.preprocessing import warps
from mienf_tf.preprocessing.features import Features, Transform
from mienf_tf.preprocessing.preprocessor import Preprocessor
from mienf_tf.settings import Settings

# Up to this many rows, every row is held out once, whatever the effort.
SMALL_SAMPLE = 2500
#: Below this many independent rows, a test of fit sees little.
FEW_DRAWS = 1500
# Of every five groups of rows, this many fit a shared encoder.
_ENCODER_PILES = 3


@dataclasses.dataclass(frozen=True, eq=False)
class CrossValidation:
    """`fold` says when each row is held out. `design_effect` rows count as one independent draw.

    Fold number f + k · `FOLDS` holds out fold f, and trains on 1 / 2ᵏ of the other rows.
    """

    x: Features
    y: Features
    given: Features | None
    fold: np.ndarray
    groups: np.ndarray
    design_effect: float
    settings: Settings
    #: False where the winner's marginals will be replaced by stored rows.
    needs_marginals: bool = True

    @property
    def sides(self) -> tuple[Features, Features]:
        return self.x, self.y

    @property
    def rows(self) -> int:
        return len(self.fold)

    @property
    def draws(self) -> float:
        return self.rows / self.design_effect

    @property
    def independent_share(self) -> float:
        """Too small to move an estimate, and enough that one outlier cannot."""
        return 0.01 / self.rows

    @property
    def has_labels(self) -> bool:
        return bool(self.x.levels or self.y.levels)

    @property
    def has_density(self) -> bool:
        """Whether bijections can carry both sides to a base."""
        return all(side.origin is None or side.origin.has_density for side in self.sides)

    def takes(self, *bases: str) -> bool:
        """Whether the data and the options allow a closed-form fit of one of these bases."""
        allowed = self.settings.base in ("auto", *bases)
        return allowed and self.has_density and not (self.x.image or self.y.image)

    @property
    def is_classification(self) -> bool:
        """Whether held-out PMI is a lower bound, and so the best judge: a side is all labels.

        With `given` it is none, since a model that ignores the confounder scores higher.
        """
        return self.given is None and any(s.levels and not s.size for s in self.sides)

    def rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, 2, *stream])

    @functools.cached_property
    def _lots(self) -> np.ndarray:
        """From 0 to 1, the same within a group, and evenly spread."""
        count = self.groups.max() + 1
        return self.rng(14).permutation(count)[self.groups] / count

    def held_out(self, fold: int) -> np.ndarray:
        return self.fold == fold % FOLDS

    def training(self, fold: int) -> np.ndarray:
        return ~self.held_out(fold) & (self._lots < 0.5 ** (fold // FOLDS))

    def encoder_rows(self, rng: np.random.Generator) -> np.ndarray:
        """Rows for what all folds' encoders share. The others judge it."""
        chosen = grouped_folds(self.groups, FOLDS, rng) < _ENCODER_PILES
        if len(np.unique(self.fold[~chosen])) < FOLDS:  # few rows, so split them by fold
            for rows in map(self.held_out, range(FOLDS)):
                chosen[rows] = self.groups[rows] > np.median(np.unique(self.groups[rows]))
        return chosen

    def with_side(self, place: int, side: Features) -> CrossValidation:
        """With x (0) or y (1) replaced."""
        return dataclasses.replace(self, x=self.x if place else side, y=side if place else self.y)

    def subset(self, rows: np.ndarray) -> CrossValidation:
        x, y, given = self.x.rows(rows), self.y.rows(rows), self.given and self.given.rows(rows)
        fold, groups = self.fold[rows], self.groups[rows]
        return dataclasses.replace(self, x=x, y=y, given=given, fold=fold, groups=groups)

    def features_of(self, chunk: Chunk, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Any raw rows, as a candidate's whole model takes them."""
        found: dict[str, np.ndarray] = {}
        for name, side in (("given", self.given), ("x", self.x), ("y", self.y)):
            if side is not None and side.origin is not None:
                values = side.origin.read(chunk[name], found.get("given"), rng)
                found[name] = dataclasses.replace(side, values=values).shaped
        return found

    @functools.cached_property
    def raw(self) -> Transform:
        return Transform("raw", (Chain(), Chain()), self.x, self.y, np.zeros(self.rows))

    @functools.cached_property
    def affine(self) -> Transform:
        return self.raw.then("affine", *(warps.affine(side.numbers) for side in self.sides))

    @functools.cached_property
    def warped(self) -> Transform:
        """Each column under its likeliest parametric map. It is `affine` if none helps."""
        maps = [side.marginal_maps(self.design_effect) for side in self.sides]
        if all(len(own) == 1 for own in maps):
            return self.affine
        return self.raw.then("warped", *(own[0] for own in maps))

    @property
    def transforms(self) -> list[Transform]:
        return [self.warped] if self.warped is self.affine else [self.warped, self.affine]


def dealt(preprocessor: Preprocessor, groups: Groups, settings: Settings) -> list[CrossValidation]:
    """Each of the preprocessor's readings, with the same folds."""
    labels = groups.labels[preprocessor.rows]
    shared = folds_of(labels, settings.seed), labels, groups.design_effect, settings
    return [CrossValidation(s["x"], s["y"], s.get("given"), *shared) for s in preprocessor.readings]
