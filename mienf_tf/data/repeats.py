"""Finds rows that agree more often than chance explains. No column's unit has a say."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # which loads each part when it is first used
from scipy import special

from mienf_tf.data import limits
from mienf_tf.data.column import Column
from mienf_tf.numerics.ties import is_coarse, lattice_step

# Repeats of a smaller share of the rows change nothing.
_FEW_REPEATS = 0.005
# A column with fewer values is no fine measurement, and fewer distinct rows are a list of cases.
_FINE = 25
# Of the test for dispersion. A ranking makes hundreds of them.
_DISPERSION_LEVEL = 0.001
# Values that come less often than this, on average, cannot be told from a resample's.
_LISTED = 3


class Repeats(NamedTuple):
    #: For each row the first that equals it, or itself where chance explains the tie.
    first: np.ndarray
    #: Whether they look more like copies of one case than like separate cases that agree.
    are_likely_copies: bool
    #: Whether some come far more often than others, as after a join of two tables.
    are_uneven: bool
    #: Whether several fine columns repeat more evenly than any separate draws would.
    are_tiled: bool


def among(columns: Sequence[Column]) -> Repeats | None:
    """Of the rows that agree in all these columns."""
    # Labels alone may agree in any number of rows.
    if all(column.is_label for column in columns) or (codes := _combinations(columns)) is None:
        return None
    _, first, copies = np.unique(codes, return_index=True, return_counts=True)
    if len(first) < _FINE or np.count_nonzero(copies > 1) <= _FEW_REPEATS * len(first):
        return None
    probes = sorted((p for c in columns for p in c.probes), key=lambda p: -len(p.counts))
    is_repeat = _beyond_chance(probes[: limits.PROBED_COLUMNS], first, copies)
    if not is_repeat.any() or _have_near_ties(columns, len(first)):
        return None
    # Fisher's index of dispersion. Tiling gives even counts, and draws from a list a Poisson's.
    counts = copies[is_repeat]
    index = np.sum((counts - counts.mean()) ** 2) / counts.mean()
    p_uneven = special.chdtrc(len(counts) - 1, index)
    # Ties in one fine column are what any list gives: of prices, doses or postcodes.
    has_one_fine = sum(len(p.counts) >= _FINE and not p.is_label for p in probes) == 1
    is_even = bool(p_uneven > 1 - _DISPERSION_LEVEL and counts.mean() >= 2)
    is_a_list = has_one_fine and counts.mean() >= _LISTED and not is_even
    first_of_row = np.where(is_repeat[codes], first[codes], np.arange(len(codes)))
    is_uneven = bool(p_uneven < _DISPERSION_LEVEL)
    return Repeats(first_of_row, not is_a_list, is_uneven, is_even and not has_one_fine)


def _combinations(columns: Sequence[Column]) -> np.ndarray | None:
    """A code for each row. It gives None as soon as too few rows are left that could be repeats."""
    codes: np.ndarray | None = None
    for column in columns:
        if column.width == 1 and len(column.counts) >= (1 - _FEW_REPEATS) * len(column.values):
            return None
        keys = _hashes(column.values) if column.kind == "block" else column.places
        codes = _joined(codes, keys)
        if codes.max() + 1 >= (1 - _FEW_REPEATS) * len(codes):
            return None
    return codes


def _joined(codes: np.ndarray | None, keys: np.ndarray) -> np.ndarray:
    keys = pd.factorize(keys)[0]
    return keys if codes is None else pd.factorize(codes * (keys.max() + 1) + keys)[0]


def _hashes(values: np.ndarray) -> np.ndarray:
    return pd.util.hash_pandas_object(pd.DataFrame(values, copy=False), index=False).to_numpy()


def _have_near_ties(columns: Sequence[Column], distinct: int) -> bool:
    """If chance made these ties, rows would tie far more often in half of the columns alone."""
    parts = sorted((p for c in columns for p in c.parts), key=lambda p: -len(p.counts))
    codes = None
    for part in parts[: max(2, -(-len(parts) // 2))]:
        codes = _joined(codes, part.places)
        if codes.max() + 1 >= 0.9 * distinct:
            return False
    return True


def _beyond_chance(columns: Sequence[Column], first: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """Which of the distinct rows, each seen so many times, would not tie by chance.

    Labels and rounded values tie by chance, as do rows made of atoms. Finely resolved ones do not.
    """
    count = len(first)
    # Dependent columns tie together, so only the finest counts in full.
    chances = np.sort([_tie_chance(column.filled[first]) for column in columns], axis=0)
    chance = chances[0] * np.prod(chances[1:], axis=0) ** 0.5
    # A row that comes far more often than the others is an atom, such as all zeros.
    is_ordinary = copies <= 10 * np.median(copies) + 0.02 * copies.sum()
    suspect = (chance * count < 0.05) & is_ordinary
    expected = (3 * np.sum(chance[suspect]) + _FEW_REPEATS) * count
    return suspect & (np.count_nonzero(suspect & (copies > 1)) > expected)


def _tie_chance(column: np.ndarray) -> np.ndarray:
    """For each value, the chance that another draw equals it."""
    distinct, inverse, counts = np.unique(column, return_inverse=True, return_counts=True)
    if len(distinct) < _FINE or is_coarse(counts):
        return counts[inverse] / len(column)
    if step := lattice_step(distinct):  # a value seen once stands for the empty places around it
        occupied = step / scipy.ndimage.uniform_filter1d(np.gradient(distinct), 9)
        return (counts - 1 + occupied)[inverse] / len(column)
    spread = np.subtract(*np.percentile(distinct, [75, 25]))
    return np.maximum((counts[inverse] - 1) / len(column), np.diff(distinct).min() / spread / 10)
