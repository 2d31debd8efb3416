"""Each column's signed power, sign(x)·|x|ᵃ (Bickel and Doksum, 1981), fitted to all at once.

It undoes a square or a cube exactly. A spline or a rank only comes near, which caps a high MI.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize

from mienf_tf.engine.preprocessing import warps
from mienf_tf.numerics.scatter import whitening_of
from mienf_tf.scorers.maps import Chain, Map, Ranks

# They undo up to a sixteenth power or root. A steeper one is undone in part, and may read low.
_LEAST, _MOST = 1 / 16, 16.0
# The first steps of the search are about this long.
_STEP = 0.05
# As a broken line with so many knots, the map errs by under 10⁻³ of a column's spread.
_KNOTS = 4001


def likeliest(values: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
    """The exponents under which each column is likeliest as a Gaussian or, from such a `start`, all
    are as one Gaussian. A column with a zero keeps the exponent 1.
    """
    size, logs = values.shape[1], np.log(np.where(values == 0, 1e-300, np.abs(values)))
    logs -= np.median(logs, axis=0)
    signs, mean_logs, kept = np.sign(values), logs.mean(axis=0), np.eye(size) + (start is not None)

    def loss(steps: np.ndarray) -> tuple[float, np.ndarray]:
        exponents = _STEP * steps
        powers = signs * np.exp(np.minimum(exponents * logs, 100))
        centred = powers - powers.mean(axis=0)
        whitening = whitening_of((kept > 0) * (centred.T @ centred) / len(logs))
        pull = np.sum(whitening.T @ whitening * (centred.T @ (powers * logs)), axis=0) / len(logs)
        likelihood = np.log(np.diag(whitening) * exponents).sum() + (exponents - 1) @ mean_logs
        return -likelihood, _STEP * (pull - mean_logs - 1 / exponents)

    bounds = np.where(np.all(signs, axis=0)[:, None], [_LEAST, _MOST], 1.0) / _STEP
    first = (np.ones(size) if start is None else start) / _STEP
    limits = {"maxfun": 15 if start is None else 200, "ftol": 0.01 / len(logs) / size}
    found = optimize.minimize(loss, first, jac=True, bounds=bounds, options=limits)
    return _STEP * found.x


def as_map(values: np.ndarray, exponents: np.ndarray) -> Map:
    """Of columns like these. The result is standardised."""
    even = np.linspace(-1, 1, _KNOTS)
    reach = (2 ** (1 / exponents) * np.abs(values).max(axis=0))[:, None] + 1e-100
    bent = Ranks(reach * np.sign(even) * np.abs(even) ** (1 / exponents[:, None]))
    return Chain([bent, warps.affine(bent(values)[0])])
