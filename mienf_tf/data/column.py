"""One column, in each form that a table, a learner or a test needs."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from mienf_tf.data import gaps, kinds
from mienf_tf.data.side import Side
from mienf_tf.options import fixed_rng

#: A number's curves are its normal score and the cosines of its rank, up to this order.
CURVES = 6
# A label has at most so many curves. Beyond that, several of its classes share each.
_MOST_CONTRASTS = 200


class Column:
    """Numbers or a label's codes, with NaN for a gap. Each form is worked out once, when needed.

    `values` may be a function that reads them. A gap is a value of its own if `keeps_gaps`, and
    otherwise its row is left out of every fit that needs this column.
    """

    def __init__(
        self,
        values: np.ndarray | Callable[[], np.ndarray],
        *,
        is_label: bool = False,
        keeps_gaps: bool = True,
    ) -> None:
        self._source, self.is_label, self.keeps_gaps = values, is_label, keeps_gaps

    @classmethod
    def of_side(cls, side: Side, place: int, rows: np.ndarray | slice = slice(None)) -> Column:
        values = np.array(side.values[rows, place], float)
        column = cls(
            np.where(values == side.gaps.get(place, np.nan), np.nan, values),
            is_label=side.is_label(place),
        )
        column.filled = values
        return column

    def at(self, rows: np.ndarray) -> Column:
        """Some of its rows."""
        if len(rows) == len(self.values):
            return self
        return Column(self.values[rows], is_label=self.is_label, keeps_gaps=self.keeps_gaps)

    def forget(self) -> None:
        """Frees what was worked out, for a table too wide to keep it all."""
        for name in {*vars(self)} - {"_source", "is_label", "keeps_gaps"}:
            delattr(self, name)

    @functools.cached_property
    def values(self) -> np.ndarray:
        values = np.asarray(self._source() if callable(self._source) else self._source, float)
        return values if np.isfinite(values).all() else np.where(np.isinf(values), np.nan, values)

    @functools.cached_property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.values).any())

    @functools.cached_property
    def known(self) -> np.ndarray:
        """The rows that can be used."""
        return self.keeps_gaps | ~np.isnan(self.values)

    @functools.cached_property
    def filled(self) -> np.ndarray:
        """The values, with one below all others for a gap."""
        return gaps.filled(self.values) if self.has_gaps else self.values

    @functools.cached_property
    def _tally(self) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(self.filled, return_counts=True)

    @property
    def distinct(self) -> np.ndarray:
        """In rising order, so that a gap comes first."""
        return self._tally[0]

    @property
    def counts(self) -> np.ndarray:
        return self._tally[1]

    @property
    def levels(self) -> int:
        """How many values the usable rows take."""
        return len(self.counts) - (self.has_gaps and not self.keeps_gaps)

    @functools.cached_property
    def places(self) -> np.ndarray:
        """Each row's place among the distinct values."""
        if len(self.distinct) < len(self.values):
            return np.searchsorted(self.distinct, self.filled)
        places = np.empty(len(self.values), int)
        places[self.order] = np.arange(len(places))
        return places

    @functools.cached_property
    def order(self) -> np.ndarray:
        """The rows from least to greatest. Ties are shuffled, or row order would leak in."""
        shuffled = _shuffled(len(self.values))
        return shuffled[np.argsort(self.filled[shuffled], kind="stable")]

    @functools.cached_property
    def ranks(self) -> np.ndarray:
        """Mid-ranks, from ½ on."""
        return (np.cumsum(self.counts) - self.counts / 2)[self.places]

    @functools.cached_property
    def atoms(self) -> np.ndarray:
        """Which of a number's distinct values are a gap, or tower as an inflated zero does."""
        first = int(self.has_gaps and len(self.counts) > 1)
        towers = kinds.atoms(self.distinct[first:], self.counts[first:])
        return np.r_[np.ones(first, bool), towers] & (not self.is_label)

    @functools.cached_property
    def cuts(self) -> dict[Any, Any]:
        """The ways in which it has been cut into cells, for `numerics.binning`."""
        return {}

    @property
    def is_number(self) -> bool:
        """Whether its values have an order that a regression can use."""
        return not self.is_label and self.levels > 2

    @property
    def has_few_values(self) -> bool:
        """Whether it is a label, or a number with a handful of values."""
        return not self.is_number or kinds.are_few(self.levels, len(self.values))

    @property
    def is_continuous(self) -> bool:
        """Whether its ties are too few to matter: no value has a twentieth of the rows."""
        counts = self.counts[len(self.counts) - self.levels :]
        return not self.has_few_values and 20 * counts.max() < max(counts.sum(), 21)

    @property
    def is_discrete(self) -> bool:
        """A label, a few values, or whole numbers that mostly come again."""
        is_whole = not np.any(self.distinct[self.has_gaps :] % 1)
        return self.has_few_values or (is_whole and kinds.is_coarse(self.counts))

    @functools.cached_property
    def curves(self) -> np.ndarray:
        """[rows, any] uncorrelated functions of unit variance, simplest first, and 0 if unknown."""
        absent, count = np.isnan(self.values), np.count_nonzero(self.known)
        if self.is_number:
            shares = np.where(absent, 0.5, (self.ranks - absent.sum()) / np.sum(~absent))
            waves = np.cos(np.outer(shares, np.arange(2, CURVES + 1) * np.pi))
            terms = np.c_[special.ndtri(shares), waves, absent]
        else:
            by_frequency = np.argsort(np.argsort(-self.counts, kind="stable"))
            codes = by_frequency[self.places] % _MOST_CONTRASTS
            terms = codes[:, None] == np.arange(codes.max() + 1)
        basis, triangle = np.linalg.qr(np.c_[np.ones(count), terms[self.known]])
        kept = np.flatnonzero(np.abs(np.diag(triangle)) > 1e-6 * np.sqrt(count))[1:]
        curves = np.zeros((len(absent), len(kept)), np.float32, order="F")
        curves[self.known] = basis[:, kept] * np.sqrt(count)
        return curves


@functools.lru_cache(4)
def _shuffled(rows: int) -> np.ndarray:
    return fixed_rng().permutation(rows)
