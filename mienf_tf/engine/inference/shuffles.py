"""Reorderings of one side that keep all but its dependence on the other."""

from __future__ import annotations

import numpy as np

from mienf_tf.data import Groups, limits


def can_reorder(groups: Groups) -> bool:
    """Whether most rows can change places. Only groups of one size can, and no weighted rows."""
    if groups.weights is not None or groups.serial:
        return groups.weights is None and not groups.is_short
    movable = sum(rows.size for rows in _by_size(groups) if len(rows) >= limits.MIN_GROUPS)
    return 2 * movable >= len(groups.labels)


def _by_size(groups: Groups) -> list[np.ndarray]:
    """For each size of group, the numbers of their rows as [groups, size]."""
    order = np.argsort(groups.labels, kind="stable")
    sizes = np.bincount(groups.labels)[groups.labels[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


class Shuffler:
    def __init__(self, groups: Groups, rng: np.random.Generator) -> None:
        self._rows, self._rng = len(groups.labels), rng
        self._alike = None if groups.serial else _by_size(groups)

    @property
    def method(self) -> str:
        if self._alike is None:
            return "circular shifts"
        return "permutations of groups" if self._alike[-1].shape[1] > 1 else "permutations"

    def orders(self, count: int) -> np.ndarray:
        """[count, rows]: the row of y that each row of x is paired with."""
        if self._alike is None:
            shifts = self._rng.integers(self._rows, size=(count, 1))
            return (np.arange(self._rows) + shifts) % self._rows
        orders = np.empty((count, self._rows), np.intp)
        for rows in self._alike:
            places = self._rng.permuted(np.tile(np.arange(len(rows)), (count, 1)), axis=1)
            orders[:, rows] = rows[places]
        return orders
