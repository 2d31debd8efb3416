"""Reorderings of one side that keep all but its dependence on the other."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mienf_tf.data.rows import Groups


def can_reorder(groups: Groups) -> bool:
    """Whether rows or groups can change places without losing most rows. If not, see `signs`."""
    if groups.weights is not None or groups.serial:
        return groups.weights is None and not groups.is_short
    sizes = np.unique(groups.labels, return_counts=True)[1]
    return bool(2 * _common_size(sizes) * np.sum(sizes >= _common_size(sizes)) >= sizes.sum())


def _common_size(sizes: np.ndarray) -> int:
    """Only groups of one size can change places. Three quarters have at least so many rows."""
    return int(np.quantile(sizes, 0.25))


def equal_groups(
    labels: np.ndarray, rows: np.ndarray, most: int, rng: np.random.Generator
) -> np.ndarray:
    """At `most` so many of these rows, as [groups, as many of each]."""
    rows = rows[np.argsort(labels[rows], kind="stable")]
    _, starts, sizes = np.unique(labels[rows], return_index=True, return_counts=True)
    length = max(min(_common_size(sizes), most // len(sizes)), 1)
    starts = rng.permutation(starts[sizes >= length])[:most]
    return rows[starts[:, None] + np.arange(length)]


def shuffler(
    shape: tuple[int, ...], in_time: bool, rng: np.random.Generator
) -> tuple[str, Callable[[], np.ndarray]]:
    """A way to reorder y that keeps all but its dependence on x."""
    rows = shape[0] * shape[1]
    if in_time:
        return "circular shifts", lambda: np.roll(np.arange(rows), rng.integers(rows))
    method = "permutations of groups" if shape[1] > 1 else "permutations"
    return method, lambda: rng.permutation(np.arange(rows).reshape(shape)).ravel()


def signs(labels: np.ndarray, rng: np.random.Generator) -> Callable[[], np.ndarray]:
    """A random sign for each group's rows: the wild bootstrap (Wu, 1986; Liu, 1988).

    Without dependence the doubly centred scores have mean 0, which is all that this needs: the
    groups may differ in size and in weight.
    """
    group = np.unique(labels, return_inverse=True)[1]
    return lambda: rng.choice([-1.0, 1.0], group.max() + 1)[group]
