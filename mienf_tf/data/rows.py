"""Finds rows that are not independent draws: repeats, shared values and neighbours in time."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from mienf_tf.data import limits
from mienf_tf.data.kinds import is_coarse, lattice_step
from mienf_tf.errors import TooFewRowsError
from mienf_tf.notices import Notice

FOLDS = 5
# Repeats of a smaller share of the rows change nothing.
_FEW_REPEATS = 0.005
# Wide sides are judged on this many columns.
_PROBED_COLUMNS = 32
# Below this, serial dependence changes a variance too little to matter.
_NOTABLE_CORRELATION_TIME = 1.5
_MIN_BLOCKS = 15
# A block spans this many correlation times, so that few of its rows lie near its edges.
_BLOCK_TIMES = 6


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


def _probe(values: np.ndarray) -> np.ndarray:
    if values.shape[1] <= _PROBED_COLUMNS:
        return values
    return values[:, np.argsort(-values[:2000].std(axis=0), kind="stable")[:_PROBED_COLUMNS]]


def _first_copies(values: np.ndarray) -> np.ndarray:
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
    chances = np.sort([_tie_chance(column) for column in _probe(distinct).T], axis=0)
    chance = np.prod(chances[:1], axis=0) * np.prod(chances[1:], axis=0) ** 0.5
    ordinary = copies <= 10 * np.median(copies) + 0.02 * copies.sum()
    suspect = (chance * count < 0.05) & ordinary
    expected = (3 * np.sum(chance[suspect]) + _FEW_REPEATS) * count
    return suspect if np.count_nonzero(suspect & (copies > 1)) > expected else none


def _tie_chance(column: np.ndarray) -> np.ndarray:
    """For each value, the chance that another draw equals it."""
    distinct, inverse, counts = np.unique(column, return_inverse=True, return_counts=True)
    if (
        len(distinct) < 25
        or lattice_step(distinct)
        or not np.any(distinct % 1)
        or is_coarse(counts)
    ):
        return counts[inverse] / len(column)
    spread = np.subtract(*np.percentile(distinct, [75, 25]))
    return np.maximum((counts[inverse] - 1) / len(column), np.diff(distinct).min() / spread / 10)


def originals(sides: list[np.ndarray], notes: list[Notice]) -> np.ndarray:
    """For each row, the row that it repeats, or itself."""
    source = _first_copies(np.hstack(sides))
    distinct, copies = np.unique(source, return_counts=True)
    if len(distinct) == len(source):
        return source
    if np.mean(copies == 1) > 0.5 and np.mean(copies[copies > 1]) > 2.5 and (copies > 1).sum() > 25:
        # Rows of atoms cannot be told from repeats. Thin them alike, or their share would grow.
        keys = pd.util.hash_pandas_object(pd.DataFrame(np.hstack(sides)), index=False)
        tied = keys.duplicated(keep=False).to_numpy() & (np.bincount(source)[source] == 1)
        place = keys.groupby(keys).cumcount().to_numpy()
        first = keys.index.to_series().groupby(keys).transform("first").to_numpy()
        source = np.where(tied & (place % round(np.mean(copies[copies > 1])) > 0), first, source)
    repeats = len(source) - len(np.unique(source))
    text = f"{repeats:,} of {len(source):,} rows repeat an earlier row, and were counted once."
    notes.append(Notice("repeated_rows", text))
    return source


def group(
    x: np.ndarray, y: np.ndarray, order: str, notes: list[Notice], warnings: list[Notice]
) -> tuple[Groups, Suspicion | None]:
    """The groups that are held out whole, and others that may tell a different story."""
    rows = len(x)
    if order == "series":
        blocks = _blocks(rows, _correlation_time(x, y))
        text = f"{blocks.seen} They were held out in blocks."
        (warnings if blocks.is_grave else notes).append(Notice(blocks.code, text))
        return dataclasses.replace(blocks.groups, declared=True), None
    groups, suspicion = Groups(np.arange(rows)), None
    for name, side in (("y", y), ("x", x)):
        labels = np.unique(_first_copies(side), return_inverse=True)[1]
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
    if order == "auto" and _is_sorted(x, y):
        text = "The rows are sorted by a column, so their order was not read as time."
        notes.append(Notice("sorted_rows", text))
    elif order == "auto" and (memory := _correlation_time(x, y)) > _NOTABLE_CORRELATION_TIME:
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
        ranks = pd.DataFrame(_ranks_and_sizes(side))
        within = (ranks - ranks.groupby(labels).transform("mean")).pow(2).sum()
        shares = 1 - within / max(len(labels) - len(sizes), 1) / ranks.var().clip(lower=1e-12)
        alike *= float(np.clip(shares.where(ranks.var() > 0, 0).max(), 0, 1))
    return Groups(labels, 1 + (np.mean(sizes[labels]) - 1) * alike, declared=True)


def _blocks(rows: int, memory: float) -> Suspicion:
    length = int(np.clip(_BLOCK_TIMES * memory, 2, max(rows // _MIN_BLOCKS, 2)))
    is_short = length < _BLOCK_TIMES / 2 * memory
    seen = (
        f"Neighbouring rows depend on each other, as in a time series: these {rows:,} are "
        f"worth about {rows / memory:,.0f} independent ones, and the interval is wider for it."
    )
    if is_short:
        seen += " That is short for their memory, so a shared trend may pass for dependence."
    advice = (
        'Pass order="series" for a time series, or order="independent" if the rows are only sorted.'
    )
    groups = Groups(np.arange(rows) // length, memory, serial=True)
    return Suspicion(groups, "serial_dependence", seen, advice, is_short)


def _ranks(side: np.ndarray) -> np.ndarray:
    return pd.DataFrame(_probe(side)).rank().to_numpy() / (len(side) + 1) - 0.5


def _ranks_and_sizes(side: np.ndarray) -> np.ndarray:
    """Sizes are probed beside values, for rows that cluster in volatility alone."""
    ranks = _ranks(side)
    return np.hstack([ranks, np.abs(ranks)])


def _is_sorted(x: np.ndarray, y: np.ndarray) -> bool:
    columns = np.hstack([_probe(x), _probe(y)])
    steps = np.diff(columns, axis=0)
    one_way = np.all(steps >= 0, axis=0) != np.all(steps <= 0, axis=0)
    # A table in blocks of one label each is sorted too, whatever the order of the blocks.
    changes = np.count_nonzero(steps, axis=0)
    few = np.flatnonzero((changes > 0) & (changes < min(len(x) / 4, 100)))
    return bool(one_way.any()) or any(changes[c] == len(np.unique(columns[:, c])) - 1 for c in few)


def _correlation_time(x: np.ndarray, y: np.ndarray) -> float:
    """By Bartlett's formula, the factor by which order inflates a cross-correlation's variance."""
    strongest = [_autocorrelation(_ranks_and_sizes(side)) for side in (x, y)]
    lags = min(map(len, strongest))
    return 1 + 2 * float(np.sum(strongest[0][:lags] * strongest[1][:lags]))


def has_memory(side: np.ndarray) -> bool:
    """Whether neighbouring rows are alike. Order matters only if they are so on both sides."""
    return len(_autocorrelation(_ranks_and_sizes(side))) > 0


def _autocorrelation(values: np.ndarray) -> np.ndarray:
    """From lag 1 until it fades, for the column with the most of it. Empty if there is none."""
    rows = len(values)
    values = values - values.mean(axis=0)
    values = values / np.maximum(np.linalg.norm(values, axis=0), 1e-12)
    first = np.abs(np.sum(values[1:] * values[:-1], axis=0))
    if first.max() < 4.5 / np.sqrt(rows):
        return np.zeros(0)
    spectrum = np.abs(np.fft.rfft(values[:, np.argmax(first)], 2 * rows)) ** 2
    correlation = np.abs(np.fft.irfft(spectrum)[1 : rows // 2])
    faded = np.convolve(correlation, np.ones(3) / 3, "valid") < 2 / np.sqrt(rows)
    return correlation[: np.argmax(faded) + 1] if faded.any() else correlation
