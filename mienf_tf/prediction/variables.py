"""One column, in each form that a prediction or a test needs."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from mienf_tf.data import kinds
from mienf_tf.data.sample import Sample
from mienf_tf.families.learners.task import Inputs, standardised
from mienf_tf.numerics.binning import Tally
from mienf_tf.numerics.manifold import Manifold
from mienf_tf.numerics.rank_tests import ranks
from mienf_tf.preprocessing import warps
from mienf_tf.scorers.maps import Chain

#: A number's curves are its normal score and the cosines of its rank, up to this order.
CURVES = 6
# Rarer classes are merged into one.
_MOST_CLASSES = 200
# A wide side enters through this many principal components.
_COMPONENTS = 32


class Variable:
    """`read` gives a column's values, with NaN for a gap. A gap is a value of its own if
    `keeps_gaps`, and otherwise its row is left out of every fit that needs this column.
    """

    def __init__(
        self, read: Callable[[], np.ndarray], *, is_label: bool = False, keeps_gaps: bool = False
    ) -> None:
        self._read, self.is_label, self._keeps_gaps = read, is_label, keeps_gaps

    @classmethod
    def of(
        cls, values: np.ndarray, *, is_label: bool = False, keeps_gaps: bool = False
    ) -> Variable:
        return cls(lambda: values, is_label=is_label, keeps_gaps=keeps_gaps)

    def forget(self) -> None:
        """Frees what was worked out, for a table too wide to keep it all."""
        for name in {*vars(self)} - {"_read", "_keeps_gaps", "is_label"}:
            delattr(self, name)

    @functools.cached_property
    def values(self) -> np.ndarray:
        values = np.asarray(self._read(), float)
        return np.where(np.isfinite(values), values, np.nan)

    @functools.cached_property
    def known(self) -> np.ndarray:
        """The rows that can be used."""
        return self._keeps_gaps | ~np.isnan(self.values)

    @functools.cached_property
    def counts(self) -> np.ndarray:
        """How often each value comes."""
        return np.unique(self.values[self.known], return_counts=True)[1]

    @property
    def tally(self) -> Tally:
        return Tally.of(self.values[self.known], is_label=self.is_label)

    @property
    def is_number(self) -> bool:
        """Whether its values have an order that a regression can use."""
        return not self.is_label and len(self.counts) > 2

    @property
    def is_class(self) -> bool:
        """Whether its values are few enough to be predicted as classes."""
        return not self.is_number or kinds.are_few(len(self.counts), self.counts.sum())

    @property
    def is_continuous(self) -> bool:
        """Whether its ties are too few to matter: no value has a twentieth of the rows."""
        return not self.is_class and 20 * self.counts.max() < max(self.counts.sum(), 21)

    @functools.cached_property
    def codes(self) -> np.ndarray:
        """Each row's class, with 0 for the commonest."""
        _, codes, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        places = np.argsort(np.argsort(-counts, kind="stable"))
        return np.minimum(places, _MOST_CLASSES - 1)[codes]

    @property
    def one_hot(self) -> np.ndarray:
        return np.eye(self.codes.max() + 1)[self.codes]

    @functools.cached_property
    def quantiles(self) -> np.ndarray:
        """Mid-ranks from 0 to 1, and ½ for a gap."""
        present = np.count_nonzero(~np.isnan(self.values))
        return np.nan_to_num((ranks(self.values)[:, 0] - 0.5) / max(present, 1), nan=0.5)

    @functools.cached_property
    def scores(self) -> np.ndarray:
        """Standardised normal scores."""
        return standardised(special.ndtri(self.quantiles))

    @functools.cached_property
    def standard(self) -> np.ndarray:
        """The values, standardised, with long tails drawn in and a typical value for a gap."""
        filled = np.nan_to_num(self.values, nan=np.nanmedian(self.values))[:, None]
        return warps.tamed(filled)(filled)[0][:, 0]

    @functools.cached_property
    def indicators(self) -> np.ndarray:
        """[rows, any] columns for what `standard` cannot say: classes, and gaps that are kept."""
        if self.is_class:
            hot = self.one_hot
            return 2 * hot[:, 1:] if hot.shape[1] == 2 else hot
        absent = np.isnan(self.values) & self._keeps_gaps
        return absent[:, None][:, : int(absent.any())].astype(float)

    @functools.cached_property
    def curves(self) -> np.ndarray:
        """[rows, any] uncorrelated functions of unit variance, simplest first, and 0 if unknown."""
        parts = [self.indicators[:, : 0 if self.is_number and self.is_class else None]]
        if self.is_number:
            orders = np.arange(2, CURVES + 1) * np.pi
            parts = [self.scores[:, None], np.cos(np.outer(self.quantiles, orders)), *parts]
        both, count = np.hstack(parts)[self.known], np.count_nonzero(self.known)
        basis, triangle = np.linalg.qr(np.c_[np.ones(count), both])
        kept = np.flatnonzero(np.abs(np.diag(triangle)) > 1e-6 * np.sqrt(count))[1:]
        curves = np.zeros((len(self.known), len(kept)), np.float32, order="F")
        curves[self.known] = basis[:, kept] * np.sqrt(count)
        return curves


def inputs_of(variables: Sequence[Variable], rows: np.ndarray) -> Inputs:
    """Some rows of them, as a learner reads them."""
    numbers = [each.standard[rows, None] for each in variables if each.is_number]
    labels = [each.indicators[rows] for each in variables if each.indicators.size]
    blocks = [part.shape[1] for part in (*numbers, *labels)]
    return Inputs(Chain(), np.hstack([*numbers, *labels]), len(numbers), blocks, False)


def _components(values: np.ndarray, *, pixels: bool) -> list[Variable]:
    return list(map(Variable.of, Manifold(values, pixels=pixels).components[:, :_COMPONENTS].T))


def shortened(variables: Sequence[Variable]) -> list[Variable]:
    """The labels, and the first principal components of the numbers."""
    numbers = [each.standard for each in variables if each.is_number]
    labels = [each for each in variables if not each.is_number]
    return labels + (_components(np.column_stack(numbers), pixels=False) if numbers else [])


def of_side(sample: Sample, name: str) -> list[Variable]:
    """The columns that a side's layout uses. A wide side's numbers become principal components."""
    side, layout, found = sample.sides[name], sample.layouts[name], []
    numbers = layout.numbers
    if layout.is_wide and len(numbers) > _COMPONENTS:
        values = np.asarray(side.values[:, numbers], float)
        found, numbers = _components(values, pixels=len(side.shape) > 1), []
    for column in sorted({*numbers, *layout.labels}):
        values = side.values[:, column]
        declared = column in side.vocabulary or bool(side.discrete.get(column))
        # The layout calls few numbers a label too, but they keep their order here.
        is_label = declared or not (
            column in layout.numbers or kinds.are_few(len(layout.labels[column]), len(values))
        )
        absent = values == side.gaps.get(column, np.nan)
        found.append(
            Variable.of(np.where(absent, np.nan, values), is_label=is_label, keeps_gaps=True)
        )
    return found
