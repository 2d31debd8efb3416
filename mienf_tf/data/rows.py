"""Finds rows that are not independent draws: repeats, shared values and neighbours in time."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special
from scipy.ndimage import uniform_filter1d

from mienf_tf.data import limits
from mienf_tf.data.kinds import is_coarse, lattice_step
from mienf_tf.data.memory import Memory, is_only_sorted, memory_of, probed, ranks_and_sizes
from mienf_tf.errors import TooFewRowsError
from mienf_tf.notices import Notice

FOLDS = 5
# Repeats of a smaller share of the rows change nothing.
_FEW_REPEATS = 0.005
# Of the test for overdispersion. A ranking makes hundreds of them.
_DISPERSION_LEVEL = 0.001
# Below this, serial dependence changes a variance too little to matter.
_NOTABLE_DESIGN_EFFECT = 1.5
_MIN_BLOCKS = 15
# A block is this many times as long as the memory, so that few of its rows lie near its edges.
# Blocks of half that length are the shortest that count as independent.
_BLOCK_TIMES = 6

# A join of two tables and a price list both give such counts, and the rows cannot tell which.
UNEVEN_REPEATS = Notice(
    "uneven_repeats",
    "Rows that repeat were held out together, and some repeat far more often than others. If they "
    "are separate cases that happen to agree, as prices from a list do, the MI may be far higher. "
    "Then pass a column that identifies each case as `groups`.",
)


@dataclasses.dataclass(frozen=True)
class Groups:
    """Rows of one group stay in one fold. `design_effect` is how many rows count as one draw."""

    labels: np.ndarray
    design_effect: float = 1.0
    serial: bool = False
    #: Whether the user said so, with `groups` or `order`.
    declared: bool = False
    #: Sampling weights with a mean of 1, unless all are equal. `design_effect` allows for them.
    weights: np.ndarray | None = None
    #: For a series, how many rows its memory lasts.
    span: float = 0.0

    @property
    def is_short(self) -> bool:
        """Whether a series is so short for its memory that its blocks depend on each other."""
        return self.serial and int(np.bincount(self.labels).max()) < int(
            _BLOCK_TIMES / 2 * self.span
        )

    @property
    def independent(self) -> np.ndarray:
        """Labels of groups that are independent, however few that makes them."""
        if not self.is_short:
            return self.labels
        count = max(int(len(self.labels) / (_BLOCK_TIMES / 2 * self.span)), 1)
        return np.arange(len(self.labels)) * count // len(self.labels)

    def of_rows(self, rows: np.ndarray) -> Groups:
        weights = None if self.weights is None else self.weights[rows] / self.weights[rows].mean()
        return dataclasses.replace(self, labels=self.labels[rows], weights=weights)


def grouped_folds(groups: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Deals whole groups of rows into `count` piles, each drawn from all along the data."""
    _, group = np.unique(groups, return_inverse=True)
    rounds = -(-(group.max() + 1) // count)
    return rng.permuted(np.tile(np.arange(count), (rounds, 1)), axis=1).ravel()[group]


def folds_of(groups: np.ndarray, seed: int) -> np.ndarray:
    """When each row is held out."""
    fold = grouped_folds(groups, FOLDS, np.random.default_rng([seed, 9]))
    if len(np.unique(fold)) < FOLDS:
        raise TooFewRowsError("Too few independent rows are left to hold some out. Collect more.")
    return fold


@dataclasses.dataclass(frozen=True)
class Suspicion:
    """Groups that may be real, what was seen, and what settles it. `is_grave` if they are few."""

    groups: Groups
    code: str
    seen: str
    advice: str
    is_grave: bool = False

    @property
    def notice(self) -> Notice:
        return Notice(self.code, f"{self.seen} {self.advice}")


def first_copies(values: np.ndarray) -> np.ndarray:
    """For each row the first row equal to it, or itself where chance explains the tie."""
    keys = pd.util.hash_pandas_object(pd.DataFrame(values, copy=False), index=False).to_numpy()
    _, first, inverse, copies = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    return np.where(repeated(values[first], copies)[inverse], first[inverse], np.arange(len(keys)))


def repeated(distinct: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """Which of some distinct rows, each seen so many times, would not tie by chance.

    Labels and rounded values tie by chance, as do rows made of atoms. Finely resolved ones do not.
    """
    count, none = len(distinct), np.zeros(len(distinct), bool)
    if count < 25 or np.count_nonzero(copies > 1) <= _FEW_REPEATS * count:
        return none
    # Dependent columns tie together, so only the two finest count in full.
    chances = np.sort([_tie_chance(column) for column in probed(distinct).T], axis=0)
    chance = np.prod(chances[:1], axis=0) * np.prod(chances[1:], axis=0) ** 0.5
    suspect = (chance * count < 0.05) & _is_ordinary(copies)
    expected = (3 * np.sum(chance[suspect]) + _FEW_REPEATS) * count
    return suspect if np.count_nonzero(suspect & (copies > 1)) > expected else none


def _tie_chance(column: np.ndarray) -> np.ndarray:
    """For each value, the chance that another draw equals it."""
    distinct, inverse, counts = np.unique(column, return_inverse=True, return_counts=True)
    if len(distinct) < 25 or not np.any(distinct % 1) or is_coarse(counts):
        return counts[inverse] / len(column)
    if step := lattice_step(distinct):  # a value seen once stands for the empty places around it
        occupied = step / uniform_filter1d(np.gradient(distinct), 9)
        return (counts - 1 + occupied)[inverse] / len(column)
    spread = np.subtract(*np.percentile(distinct, [75, 25]))
    return np.maximum((counts[inverse] - 1) / len(column), np.diff(distinct).min() / spread / 10)


def doubts_of(copies: np.ndarray) -> list[Notice]:
    """A warning if the rows' counts are overdispersed, by Fisher's index of dispersion.

    Tiling and resampling give counts whose variance is at most their mean, as a Poisson's is.
    """
    index = np.sum((copies - copies.mean()) ** 2) / copies.mean()
    return [UNEVEN_REPEATS] * bool(index > special.chdtri(len(copies) - 1, _DISPERSION_LEVEL))


def originals_in_table(matrices: Iterable[np.ndarray], count: int) -> np.ndarray:
    """For each row, the first that equals it in every column, where fine columns rule out chance.

    It stops reading columns as soon as too few rows are left that could be repeats.
    """
    codes, fine = np.zeros(count, np.int64), list[np.ndarray]()
    themselves = np.arange(count)
    for values in (column for matrix in matrices for column in probed(matrix).T):
        places, distinct = pd.factorize(values, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + places)[0]
        if not count or codes.max() + 1 >= (1 - _FEW_REPEATS) * count:
            return themselves
        fine = sorted([*fine, places], key=np.max)[-2:]
    if len(fine) < 2 or codes.max() < 25 or fine[0].max() < codes.max() / 3:
        return themselves
    # If chance made these ties, rows would tie far more often in those two columns alone.
    if len(np.unique(fine[0] * (fine[1].max() + 1) + fine[1])) < 0.9 * codes.max():
        return themselves
    _, first, copies = np.unique(codes, return_index=True, return_counts=True)
    return np.where(_is_ordinary(copies)[codes], first[codes], themselves)


def _is_ordinary(copies: np.ndarray) -> np.ndarray:
    """A row that comes far more often than the others is an atom, such as all zeros."""
    return copies <= 10 * np.median(copies) + 0.02 * copies.sum()


def group(
    x: np.ndarray, y: np.ndarray, order: str, notes: list[Notice], warnings: list[Notice]
) -> tuple[Groups, Suspicion | None]:
    """The groups that are held out whole, and others that may tell a different story."""
    rows = len(x)
    if order == "series":
        blocks = _blocks(rows, memory_of(x, y))
        text = f"{blocks.seen} They were held out in blocks."
        (warnings if blocks.is_grave else notes).append(Notice(blocks.code, text))
        return dataclasses.replace(blocks.groups, declared=True), None
    groups, suspicion = Groups(np.arange(rows)), None
    for name, side in (("y", y), ("x", x)):
        labels = np.unique(first_copies(side), return_inverse=True)[1]
        if labels.max() + 1 < 0.8 * rows:
            shared = Groups(labels, rows / (labels.max() + 1))
            if side.shape[1] > 1:
                groups, text = shared, f"Rows that repeat the same {name} were held out together."
            elif order == "auto":  # a lone column's ties may as well be those of a count's log
                seen = f"Many rows repeat the same {name}, as repeated measures would."
                advice = 'Pass `groups` if they are, and else order="independent".'
                suspicion = Suspicion(shared, "repeated_values", seen, advice)
    if groups.design_effect > 1:
        notes.append(Notice("repeated_values", text))
    if order == "auto" and is_only_sorted(x, y):
        text = "The rows are sorted by a column, so their order was not read as time."
        notes.append(Notice("sorted_rows", text))
    elif order == "auto" and (memory := memory_of(x, y)).design_effect > _NOTABLE_DESIGN_EFFECT:
        suspicion = _blocks(rows, memory)
    return groups, suspicion


def declared_groups(codes: np.ndarray, x: np.ndarray, y: np.ndarray) -> Groups:
    """The user's groups. They inflate a variance as far as both sides are alike within them."""
    _, labels, sizes = np.unique(codes, return_inverse=True, return_counts=True)
    if len(sizes) < limits.MIN_GROUPS:
        raise TooFewRowsError(
            f"There are {len(sizes)} groups, and holding some out needs {limits.MIN_GROUPS}. "
            "For MI within a few groups, pass them as `given`."
        )
    alike = 1.0
    for side in (x, y):
        ranks = pd.DataFrame(ranks_and_sizes(side))
        within = (ranks - ranks.groupby(labels).transform("mean")).pow(2).sum()
        shares = 1 - within / max(len(labels) - len(sizes), 1) / ranks.var().clip(lower=1e-12)
        alike *= float(np.clip(shares.where(ranks.var() > 0, 0).max(), 0, 1))
    return Groups(labels, 1 + (np.mean(sizes[labels]) - 1) * alike, declared=True)


def _blocks(rows: int, memory: Memory) -> Suspicion:
    length = int(np.clip(_BLOCK_TIMES * memory.span, 2, max(rows // _MIN_BLOCKS, 2)))
    groups = Groups(np.arange(rows) // length, memory.design_effect, serial=True, span=memory.span)
    seen = (
        f"Neighbouring rows depend on each other, as in a time series: these {rows:,} are "
        f"worth about {rows / memory.design_effect:,.0f} independent ones, and the interval is "
        "wider for it."
    )
    if groups.is_short:
        seen += " That is short for their memory, so a shared trend may pass for dependence."
    advice = (
        'Pass order="series" for a time series, or order="independent" if the rows are only sorted.'
    )
    return Suspicion(groups, "serial_dependence", seen, advice, groups.is_short)
