"""Which rows are held out when, and which are trained on."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from mienf_tf.data import Groups, limits
from mienf_tf.engine.settings import Settings
from mienf_tf.options import Stream


class Split(NamedTuple):
    """Holds out one `fold`, and trains on the other rows, cut in half so many times."""

    fold: int
    halvings: int = 0


@dataclasses.dataclass(frozen=True, eq=False)
class Folds:
    """`fold` says when each row is held out. Rows of fold −1 are set aside, and never used."""

    fold: np.ndarray
    groups: Groups
    settings: Settings

    @property
    def rows(self) -> int:
        return len(self.fold)

    @property
    def design_effect(self) -> float:
        return self.groups.design_effect

    @property
    def draws(self) -> float:
        return self.groups.draws

    @property
    def weights(self) -> np.ndarray:
        return np.ones(self.rows) if self.groups.weights is None else self.groups.weights

    @property
    def independent_share(self) -> float:
        """Too small to move an estimate, and enough that one outlier cannot."""
        return 0.01 / self.rows

    def rng(self, *stream: Stream | int) -> np.random.Generator:
        """Of a stream that is named for its use, or that belongs to one fold and size."""
        return np.random.default_rng([self.settings.seed, Stream.SEARCH, *stream])

    @functools.cached_property
    def _lots(self) -> np.ndarray:
        """From 0 to 1, the same within a group, and evenly spread."""
        count = self.groups.labels.max() + 1
        return self.rng(Stream.HALVINGS).permutation(count)[self.groups.labels] / count

    def held_out(self, fold: int) -> np.ndarray:
        return self.fold == fold % limits.FOLDS

    def training(self, split: Split) -> np.ndarray:
        return (self.fold >= 0) & (self.fold != split.fold) & (self._lots < 0.5**split.halvings)

    def resampled(self, chosen: np.ndarray) -> np.ndarray:
        """The numbers of the `chosen` rows, each as often as its weight says.

        This systematic resampling serves any fit that takes no weights.
        """
        rows = np.flatnonzero(chosen)
        if self.groups.weights is None:
            return rows
        rows = self.rng(Stream.RESAMPLING).permutation(rows)
        totals = np.cumsum(self.weights[rows])
        return rows[np.searchsorted(totals, (np.arange(len(rows)) + 0.5) * totals[-1] / len(rows))]

    def training_rows(self, split: Split) -> np.ndarray:
        return self.resampled(self.training(split))
