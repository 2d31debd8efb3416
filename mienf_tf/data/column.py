"""One column, in each form that a table, a learner or a test needs."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import mmap
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, Literal, cast

import numpy as np
from scipy import special

from mienf_tf.data import identifiers, limits, scaled_counts
from mienf_tf.notices import Notice
from mienf_tf.numerics import memory, ties
from mienf_tf.options import fixed_rng

Kind = Literal["number", "label", "date", "block"]
#: A number's curves are its normal score and the cosines of its rank, up to this order.
_CURVES = 6
# A label has at most so many curves. Beyond that, several of its classes share each.
_MOST_CONTRASTS = 200
_VALUES_AT_ONCE = 1_000_000


@dataclasses.dataclass(frozen=True)
class _Rows:
    """Some rows of a column, which have not been read yet."""

    column: Column
    rows: np.ndarray

    def __call__(self) -> np.ndarray:
        return self.column.values_at(self.rows)


class Column:
    """Numbers, a label's codes or days, with NaN for a gap. Each form is worked out when needed.

    Args:
        values: An array, which may be mapped from a file, or a function that makes one.
        title: The column's label in its container. It is None for a plain array.
        words: What a label's codes stand for.
        verdict: Whether it is discrete, if the user has said.
        keeps_gaps: Whether a gap is a value of its own. Otherwise its row is not `known`.
        notes: Doubts about how its cells were read.
    """

    CURVES = _CURVES

    def __init__(
        self,
        values: np.ndarray | Callable[[], np.ndarray],
        kind: Kind = "number",
        name: str = "",
        *,
        title: Hashable = None,
        words: list[str] | None = None,
        verdict: bool | None = None,
        keeps_gaps: bool = True,
        notes: Sequence[Notice] = (),
    ) -> None:
        self._source, self.kind, self.name, self.title = values, kind, name, title
        self.words, self.verdict, self.keeps_gaps, self.notes = words, verdict, keeps_gaps, notes

    @staticmethod
    def combined(columns: Sequence[Column]) -> Column:
        """Several discrete columns as one label."""
        if len(columns) == 1:
            return columns[0]
        codes = columns[0].places
        for column in columns[1:]:
            codes = np.unique(codes * len(column.counts) + column.places, return_inverse=True)[1]
        return Column(codes, "label")

    def with_values(self, values: np.ndarray | Callable[[], np.ndarray]) -> Column:
        said: dict[str, Any] = {"title": self.title, "words": self.words, "verdict": self.verdict}
        return Column(
            values, self.kind, self.name, **said, keeps_gaps=self.keeps_gaps, notes=self.notes
        )

    def at(self, rows: np.ndarray) -> Column:
        """Some of its rows, in rising order. They are read when they are needed."""
        if "values" in vars(self) and len(rows) == len(self.values):
            return self
        return self.with_values(_Rows(self, rows))

    def values_at(self, rows: np.ndarray) -> np.ndarray:
        """A copy in float64. Of a mapped file, no more than a piece is in memory at a time."""
        source = vars(self).get("values", self._source)
        if isinstance(source, _Rows):
            return source.column.values_at(source.rows[rows])
        if callable(source):
            return _with_nan_for_infinity(source()[rows])
        if not isinstance(source, np.memmap):
            return _with_nan_for_infinity(source[rows])
        found = np.empty((len(rows), *source.shape[1:]))
        starts = range(0, len(source), _rows_at_once(self.shape))
        ends = np.searchsorted(rows, [*starts, len(source)])
        for first, last in itertools.pairwise(ends):
            if first < last:
                found[first:last] = source[rows[first:last]]
                _release(source)
        return _with_nan_for_infinity(found)

    def pieces(self) -> Iterator[np.ndarray]:
        """All rows as they came. None is kept, since a sparse or mapped table would not fit."""
        source, step = vars(self).get("values", self._source), _rows_at_once(self.shape)
        if isinstance(source, _Rows):
            starts = range(0, len(source.rows), step)
            yield from (source.column.values_at(source.rows[k : k + step]) for k in starts)
            return
        source = source() if callable(source) else source
        for start in range(0, len(source), step):
            yield source[start : start + step]
            _release(source)

    def forget(self) -> None:
        """Frees what was worked out, for a table too wide to keep it all."""
        for name in [*vars(self)]:
            if isinstance(getattr(type(self), name, None), functools.cached_property):
                del vars(self)[name]

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one row."""
        return (1,)

    @property
    def width(self) -> int:
        return math.prod(self.shape)

    @property
    def parts(self) -> Sequence[Column]:
        """Its single columns."""
        return (self,)

    @property
    def probes(self) -> Sequence[Column]:
        """The parts that stand for it, where its rows' order or groups are judged."""
        return (self,)

    @functools.cached_property
    def values(self) -> np.ndarray:
        return _with_nan_for_infinity(self._source() if callable(self._source) else self._source)

    @functools.cached_property
    def gaps(self) -> np.ndarray:
        """How many each part has."""
        counts = (np.sum(~np.isfinite(piece), axis=0) for piece in self.pieces())
        return sum(counts, np.zeros(self.width, int))

    @functools.cached_property
    def has_gaps(self) -> bool:
        return bool(self.gaps.any())

    @functools.cached_property
    def known(self) -> np.ndarray:
        """The rows that can be used."""
        finite = [np.isfinite(p).reshape(len(p), -1).all(axis=1) for p in self.pieces()]
        return self.keeps_gaps | np.concatenate([np.zeros(0, bool), *finite])

    @property
    def is_complete(self) -> bool:
        """Whether all rows are `known`."""
        return self.keeps_gaps or not self.has_gaps

    @functools.cached_property
    def stand_in(self) -> float:
        """The value that stands for a gap: a whole range below the least of the others."""
        present = self.values[~np.isnan(self.values)]
        if not len(present):
            return -1.0
        return float(present.min() - (np.ptp(present) or max(abs(present[0]), 1.0)))

    @functools.cached_property
    def filled(self) -> np.ndarray:
        return np.nan_to_num(self.values, nan=self.stand_in) if self.has_gaps else self.values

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

    @property
    def present(self) -> tuple[np.ndarray, np.ndarray]:
        """`distinct` and `counts`, without the gap."""
        return self.distinct[self.has_gaps :], self.counts[self.has_gaps :]

    @functools.cached_property
    def atoms(self) -> np.ndarray:
        """Which of a number's distinct values are a gap, or tower as an inflated zero does."""
        first = int(self.has_gaps and len(self.counts) > 1)
        towers = ties.atoms(self.distinct[first:], self.counts[first:])
        return np.r_[np.ones(first, bool), towers] & (not self.is_label)

    @functools.cached_property
    def cuts(self) -> dict[Any, Any]:
        """The ways in which it has been cut into cells, for a contingency table."""
        return {}

    @property
    def is_label(self) -> bool:
        return self.kind == "label"

    @property
    def is_number(self) -> bool:
        """Whether its values have an order that a regression can use."""
        return not self.is_label and self.levels > 2

    @property
    def has_few_values(self) -> bool:
        """Whether it is a label, or a number with a handful of values."""
        return not self.is_number or ties.are_few(self.levels, len(self.values))

    @property
    def is_continuous(self) -> bool:
        """Whether its ties are too few to matter: no value has a twentieth of the rows."""
        counts = self.counts[len(self.counts) - self.levels :]
        return not self.has_few_values and 20 * counts.max() < max(counts.sum(), 21)

    @functools.cached_property
    def is_discrete(self) -> bool:
        """A label, a few values, or values that mostly come again."""
        return self.has_few_values or ties.is_coarse(self.counts)

    @property
    def may_be_classes(self) -> bool:
        """Whether its values come often enough to be codes, as postcodes are."""
        most = min(limits.MAX_CLASSES, len(self.values) / 3)
        return len(self.counts) <= most and ties.is_coarse(self.counts)

    @functools.cached_property
    def names_its_rows(self) -> bool:
        """Whether it is an identifier: mostly unique words, or a counter."""
        present = self.values[~np.isnan(self.values)]
        if self.kind == "block" or len(present) < limits.MIN_ROWS:
            return False
        if self.is_label:
            return len(self.present[0]) > len(present) / 2
        return self.verdict is None and identifiers.numbers_its_rows(self.name, present)

    @functools.cached_property
    def names_its_subjects(self) -> bool:
        """Whether it numbers patients, say, who have a few rows each."""
        present = self.values[~np.isnan(self.values)]
        if self.kind != "number" or self.verdict is not None or len(present) < limits.MIN_ROWS:
            return False
        return identifiers.numbers_its_subjects(self.name, present)

    @functools.cached_property
    def is_idle(self) -> bool:
        """Whether it has gaps and would be left out anyway, so that they need cost no rows."""
        if self.kind == "block" or not self.has_gaps:
            return False
        return len(self.present[0]) < (1 if self.keeps_gaps else 2) or self.names_its_rows

    @functools.cached_property
    def may_be_scaled(self) -> bool:
        return scaled_counts.may_be_scaled(self.filled)

    @functools.cached_property
    def autocorrelation(self) -> np.ndarray:
        ranks = (self.ranks + 0.5) / (len(self.values) + 1) - 0.5
        return memory.autocorrelation(np.c_[ranks, np.abs(ranks)])

    @functools.cached_property
    def curves(self) -> np.ndarray:
        """[rows, any] uncorrelated functions of unit variance, simplest first, and 0 if unknown."""
        absent, count = np.isnan(self.values), np.count_nonzero(self.known)
        if self.is_number:
            shares = np.where(absent, 0.5, (self.ranks - absent.sum()) / np.sum(~absent))
            waves = np.cos(np.outer(shares, np.arange(2, _CURVES + 1) * np.pi))
            # The cosines can follow an atom at either end, and none within the range.
            spikes = 1 + self.has_gaps + np.flatnonzero(self.atoms[1 + self.has_gaps : -1])
            terms = np.c_[special.ndtri(shares), waves, absent, self.places[:, None] == spikes]
        else:
            by_frequency = np.argsort(np.argsort(-self.counts, kind="stable"))
            codes = by_frequency[self.places] % _MOST_CONTRASTS
            terms = codes[:, None] == np.arange(codes.max() + 1)
        basis, triangle = np.linalg.qr(np.c_[np.ones(count), terms[self.known]])
        kept = np.flatnonzero(np.abs(np.diag(triangle)) > 1e-6 * np.sqrt(count))[1:]
        curves = np.zeros((len(absent), len(kept)), np.float32, order="F")
        curves[self.known] = basis[:, kept] * np.sqrt(count)
        return curves


class Block(Column):
    """Numbers that come together: a picture, an embedding, or a matrix in a mapped file.

    `values` is [rows, numbers]. Its `parts` have these `verdicts`, by position.
    """

    def __init__(
        self,
        values: np.ndarray | Callable[[], np.ndarray],
        shape: tuple[int, ...],
        name: str,
        *,
        title: Hashable = None,
        verdicts: Mapping[int, bool],
        keeps_gaps: bool,
    ) -> None:
        super().__init__(values, "block", name, title=title, keeps_gaps=keeps_gaps)
        self._shape, self._verdicts = shape, verdicts

    def with_values(self, values: np.ndarray | Callable[[], np.ndarray]) -> Column:
        said: dict[str, Any] = {"title": self.title, "verdicts": self._verdicts}
        return Block(values, self._shape, self.name, **said, keeps_gaps=self.keeps_gaps)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    def _part(self, place: int) -> Column:
        verdict = self._verdicts.get(place)
        return Column(
            lambda: self.values[:, place],
            "label" if verdict else "number",
            f"{self.name}[{place}]",
            verdict=verdict,
            keeps_gaps=self.keeps_gaps,
        )

    @functools.cached_property
    def parts(self) -> Sequence[Column]:
        return [*map(self._part, range(self.width))]

    @functools.cached_property
    def probes(self) -> Sequence[Column]:
        if self.width <= limits.PROBED_COLUMNS:
            return self.parts
        spreads = np.nan_to_num(self.values[:2000]).std(axis=0)
        return [self.parts[k] for k in np.argsort(-spreads, kind="stable")[: limits.PROBED_COLUMNS]]

    @functools.cached_property
    def filled(self) -> np.ndarray:
        if not self.has_gaps:
            return self.values
        return np.column_stack([part.filled for part in self.parts])


class Lagged(Column):
    """A `series`, so many steps ago, on the rows whose `past` has so many, and `needing` steps."""

    def __init__(self, series: Column, lag: int, past: np.ndarray, needing: int) -> None:
        super().__init__(
            lambda: series.values[self._steps],
            series.kind,
            f"{series.name}[t-{lag}]" if lag else series.name,
            words=series.words,
            verdict=series.verdict,
            keeps_gaps=series.keeps_gaps,
        )
        self.title, self.series, self.lag = self.name, series, lag
        self._past, self._reach = past, max(lag, needing)

    @functools.cached_property
    def known(self) -> np.ndarray:
        return (self._past >= self._reach) & self.series.known[self._steps]

    @property
    def is_complete(self) -> bool:
        return bool(self.known.all())

    @property
    def _steps(self) -> np.ndarray:
        return np.maximum(np.arange(len(self.series.values)) - self.lag, 0)

    @property
    def levels(self) -> int:
        return self.series.levels

    @property
    def curves(self) -> np.ndarray:  # type: ignore[override]
        curves = np.zeros_like(self.series.curves)
        curves[self.lag :] = self.series.curves[: len(curves) - self.lag]
        curves[~self.known] = 0
        return curves


def _with_nan_for_infinity(values: np.ndarray) -> np.ndarray:
    values = np.asarray(values, float)
    return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values


def _rows_at_once(shape: tuple[int, ...]) -> int:
    return max(_VALUES_AT_ONCE // math.prod(shape), 1)


def _release(values: np.ndarray) -> None:
    """Hands back the pages of a mapped file, once they have been read."""
    owner: Any = values
    while isinstance(owner, np.ndarray):
        mapped = isinstance(owner.base, mmap.mmap) and getattr(owner, "mode", None) == "r"
        if mapped and hasattr(mmap, "MADV_DONTNEED"):
            cast(mmap.mmap, owner.base).madvise(mmap.MADV_DONTNEED)
        owner = owner.base


@functools.lru_cache(4)
def _shuffled(rows: int) -> np.ndarray:
    return fixed_rng().permutation(rows)
