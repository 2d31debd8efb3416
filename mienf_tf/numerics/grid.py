"""Cuts two columns into the cells whose table of counts is likeliest."""

from __future__ import annotations

import numpy as np

# How many rows' worth of the overall shares a cell starts with: from pure cells to vague ones.
_PRIORS = (0.05, 1.0, 20.0)
_ALTERNATIONS = 3
# A strip stops just short of the values around it.
_STRIP = 0.999


def cuts(x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """Each column's cut points. Each in turn is cut so as to predict the other's cells."""
    columns = x, y
    best: tuple[float, list[np.ndarray]] = (-np.inf, [])
    # Cells that are too coarse can hide a checkerboard, and ones too fine a faint step.
    for first, power in ((0, 3 / 4), (1, 1 / 2), (0, 1 / 4)):
        even = np.linspace(0, 1, int(len(x) ** power) + 2)[1:-1]
        found = [np.unique(np.quantile(column, even)) for column in columns]
        for turn in range(first, first + 2 * _ALTERNATIONS):
            recut, other = turn % 2, 1 - turn % 2
            cells = np.searchsorted(found[other], columns[other], side="right")
            before = found[recut]
            found[recut], gain = predicting_cuts(columns[recut], cells)
            if not len(found[recut]) or np.array_equal(before, found[recut]):
                break
        if (gain := gain - len(found[other]) * np.log(len(x))) > best[0]:
            best = gain, found
    return best[1]


def with_strips(values: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A true edge may lie anywhere between the two values around a cut, so that strip becomes a
    cell of its own. Gives the new edges, and the [old cells, new cells] shares: each neighbour
    lends a strip half a row.
    """
    ordered = np.sort(values)
    places = np.searchsorted(ordered, at).clip(1, len(ordered) - 1)
    around = np.c_[ordered[places - 1], ordered[places]]
    edges = np.sort(np.ravel(at[:, None] + _STRIP * (around - at[:, None])))
    cells = np.arange(len(at) + 1)
    spread = 0.5 * (np.abs(2 * cells[:, None] - np.arange(2 * len(at) + 1)) == 1)
    spread[cells, 2 * cells] = np.diff(np.r_[0, places, len(ordered)]) + 1e-9
    return edges, spread / spread.sum(axis=1, keepdims=True)


def predicting_cuts(values: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, float]:
    """The cuts that best predict the classes, and the nats that they gain over none."""
    order = np.argsort(values, kind="stable")
    values, classes = values[order], classes[order].astype(np.int16)
    edges, gain = max(
        (_Runs(classes, prior, np.diff(values) > 0).best() for prior in _PRIORS),
        key=lambda found: found[1],
    )
    return (values[edges - 1] + values[edges]) / 2, gain


class _Runs:
    """Runs of sorted rows, scored by a Dirichlet–multinomial's evidence over fixed shares."""

    def __init__(self, classes: np.ndarray, prior: float, apart: np.ndarray) -> None:
        self._classes, self._prior, self._apart = classes, prior, apart
        self._shares = (np.bincount(classes) / len(classes))[classes]
        self._cut_cost = np.log(len(classes))

    def _running(self, rows: slice, step: int) -> np.ndarray:
        """The evidence of the first k rows, for each k: each is predicted from those before."""
        classes, shares = self._classes[rows][::step], self._shares[rows][::step]
        order, counts = np.argsort(classes, kind="stable"), np.bincount(classes)
        places = np.arange(len(classes))
        earlier = np.empty(len(classes))
        earlier[order] = places - np.repeat(np.cumsum(counts) - counts, counts)
        return np.cumsum(np.log((earlier / shares + self._prior) / (places + self._prior)))

    def _best_cut(self, start: int, stop: int) -> int | None:
        if stop - start < 2:
            return None
        forward, backward = (self._running(slice(start, stop), step) for step in (1, -1))
        split = np.where(self._apart[start : stop - 1], forward[:-1] + backward[-2::-1], -np.inf)
        place = int(np.argmax(split))
        return start + place + 1 if split[place] - self._cut_cost > forward[-1] else None

    def best(self) -> tuple[np.ndarray, float]:
        edges, waiting = [0, len(self._classes)], [(0, len(self._classes))]
        while waiting:
            start, stop = waiting.pop()
            if (cut := self._best_cut(start, stop)) is not None:
                edges.append(cut)
                waiting += [(start, cut), (cut, stop)]
        # An early cut was placed without its neighbours, so each is placed again, or dropped.
        kept = [0]
        for stop in sorted(edges)[2:]:
            if (cut := self._best_cut(kept[-1], stop)) is not None:
                kept.append(cut)
        runs = map(slice, kept, [*kept[1:], len(self._classes)])
        evidence = sum(self._running(run, 1)[-1] for run in runs)
        return np.array(kept[1:], int), float(evidence - self._cut_cost * (len(kept) - 1))
