"""How many past steps help to predict a series, judged on rows left out one at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mienf_tf.numerics import terms

#: A column's values, and whether they are labels.
Series = tuple[np.ndarray, bool]

_KNOTS, _TARGET_CLASSES, _CROSSED_CLASSES = 5, 8, 3
# A regression with fewer rows than this for each term loses more to noise than it can find.
_ROWS_PER_TERM, _MOST_TERMS = 10, 500
# In nats over all rows. Useless terms gain this much in about one case of a hundred.
_CHANCE = 3.0


def needed(target: Sequence[Series], steps: Sequence[Sequence[Series]]) -> int:
    """How many of the `steps` are needed, in their order. Each holds the columns that it adds."""
    target, steps = _with_classes(target), [_with_classes(step) for step in steps]
    goals = [terms.lines(*series)[:, :_TARGET_CLASSES] for series in target]
    # Sizes are predicted too, for a series whose memory is in its volatility.
    goals += [
        np.abs(column) for column, (_, is_label) in zip(goals, target, strict=True) if not is_label
    ]
    wanted = terms.beyond(terms.constant(len(goals[0])), np.hstack(goals))
    losses = np.full(len(steps) + 1, np.inf)
    for expand in (_straight, _curved, _crossed):
        for count, loss in enumerate(_left_out_losses(wanted, expand, steps)):
            losses[count] = min(losses[count], loss)
    return int(np.argmax(losses <= losses.min() + _CHANCE))


def _with_classes(columns: Sequence[Series]) -> list[Series]:
    """A few values may be codes in no order."""
    return [
        (column, is_label or 2 < len(np.unique(column)) <= _KNOTS) for column, is_label in columns
    ]


def _straight(steps: Sequence[Sequence[Series]]) -> Iterator[list[np.ndarray]]:
    return ([terms.lines(*series) for series in step] for step in steps)


def _curved(steps: Sequence[Sequence[Series]]) -> Iterator[list[np.ndarray]]:
    return ([terms.curves(*series, _KNOTS) for series in step] for step in steps)


def _crossed(steps: Sequence[Sequence[Series]]) -> Iterator[list[np.ndarray]]:
    earlier: list[np.ndarray] = []
    for step, added in zip(steps, _curved(steps), strict=True):
        for series in step:
            line = terms.lines(*series)[:, :_CROSSED_CLASSES]
            added += [terms.products(line, other) for other in earlier]
            earlier.append(line)
        yield added


def _left_out_losses(
    wanted: np.ndarray,
    expand: Callable[[Sequence[Sequence[Series]]], Iterator[list[np.ndarray]]],
    steps: Sequence[Sequence[Series]],
) -> Iterator[float]:
    """A Gaussian's loss in nats over all rows, after none of the steps, after one, and so on."""
    rows, basis = len(wanted), terms.constant(len(wanted))
    errors, leverage = wanted, np.full((rows, 1), 1 / rows)
    additions = expand(steps)
    while basis.shape[1] <= min(rows / _ROWS_PER_TERM + 1, _MOST_TERMS):
        left_out = errors / np.maximum(1 - leverage, 0.1)
        yield rows / 2 * float(np.sum(np.log(np.sum(left_out**2, axis=0) + 1e-9)))
        if (added := next(additions, None)) is None:
            return
        new = terms.beyond(basis, np.hstack(added))
        errors, leverage = errors - new @ (new.T @ errors), leverage + np.sum(new**2, 1)[:, None]
        basis = np.hstack([basis, new])
