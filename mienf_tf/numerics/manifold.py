"""The shape of a wide side: its spectrum and its intrinsic dimension."""

from __future__ import annotations

import functools

import numpy as np

from mienf_tf.numerics.scatter import principal

# A side this narrow is never worth an encoder.
_NARROW = 12
# Columns whose spreads are within this factor are left as they are, which keeps noise white.
_SAME_UNITS = 30.0
_MAX_COMPONENTS = 2048
_NEIGHBOURS, _PROBED_ROWS, _CHARTED_ROWS = 10, 1000, 10_000
#: An encoder's output has at most this many coordinates.
MAX_CODE = 48
#: A trained code has at most so many, whose covariance one batch can still tell.
LONGEST_CHART = 16
# A manifold's leading components hold it without folds, at so many for each of its dimensions.
_COMPONENTS_A_DIMENSION = 4


def column_scales(values: np.ndarray, *, pixels: bool) -> np.ndarray:
    """Each column's own spread if their units differ, and else one for all."""
    spread = values.std(axis=0)
    if pixels or spread.max() < _SAME_UNITS * spread.min():
        spread = np.full_like(spread, spread.max())
    return np.where(spread > 0, spread, 1.0)


class Manifold:
    """Principal components of some rows. Columns are rescaled only if their units differ."""

    def __init__(self, values: np.ndarray, *, pixels: bool) -> None:
        self.loc = values.mean(axis=0)
        self.scale = column_scales(values, pixels=pixels)
        most = min(_MAX_COMPONENTS, max(len(values) // 3, 1))
        scaled = (values - self.loc) / self.scale
        self.variances, axes = principal(scaled, most)
        if not len(self.variances):  # these rows are all alike
            self.variances, axes = np.ones(1), np.eye(values.shape[1], 1)
        self.total = max(float(np.mean(np.sum(scaled**2, axis=1))), 1e-300)
        #: (values − loc) · axes are the components.
        self.axes = axes / self.scale[:, None]
        self.components = scaled @ axes
        self._columns = values.shape[1]

    def needed(self, share: float) -> int:
        """How many components hold this share of the variance."""
        held = np.cumsum(self.variances) / self.total
        return min(int(np.searchsorted(held, share)) + 1, len(held))

    @functools.cached_property
    def signal(self) -> int:
        """How many components stand clear of an even floor of noise."""
        rows, count = self.components.shape
        if count < min(self._columns, rows // 3) / 2:
            return self.needed(0.9999)
        edge = 1.5 * np.median(self.variances) * (1 + np.sqrt(self._columns / rows)) ** 2
        return min(int(np.sum(self.variances > edge)), self.needed(0.9999))

    @functools.cached_property
    def dimension(self) -> float | None:
        """The Levina–Bickel estimate on the signal, or None if the side is not thin."""
        if not self.signal or self.variances[: self.signal].sum() < self.total / 2:
            return None
        estimate = _intrinsic_dimension(self.components[:, : self.signal])
        return estimate if estimate and estimate <= MAX_CODE / 2 else None


def _intrinsic_dimension(points: np.ndarray) -> float | None:
    """Levina and Bickel's (2004) estimate, or None for too few distinct points."""
    points = np.unique(points, axis=0)
    if len(points) <= 2 * _NEIGHBOURS:
        return None
    from sklearn.neighbors import NearestNeighbors  # slow to import, and seldom needed

    search = NearestNeighbors(n_neighbors=_NEIGHBOURS + 1).fit(points)
    probed = points[:: 1 + len(points) // _PROBED_ROWS]
    distances = np.maximum(search.kneighbors(probed)[0][:, 1:], 1e-300)
    return float(1 / max(np.mean(np.log(distances[:, -1:] / distances[:, :-1])), 1e-3))


def chart_length(pixels: np.ndarray) -> int:
    """How many coordinates a code of these flat pictures needs.

    Fine detail curls a manifold, which then seems to have more dimensions. So components are read
    only until they are several times as many as the dimensions that they show.
    """
    centred = pixels[:: -(-len(pixels) // _CHARTED_ROWS)].astype(np.float32)
    centred -= centred.mean(axis=0)
    count = min(_COMPONENTS_A_DIMENSION * LONGEST_CHART, *centred.shape)
    if not centred.any():
        return 1
    from sklearn.utils.extmath import randomized_svd

    left, sizes, _ = randomized_svd(centred, count, random_state=0)
    for length in range(1, LONGEST_CHART):
        components = (left * sizes)[:, : _COMPONENTS_A_DIMENSION * length]
        # A manifold's edges make the estimate low, and a code that is too short loses the most.
        if (_intrinsic_dimension(components) or 1) <= length + 0.25:
            return min(length, pixels.shape[1])
    return LONGEST_CHART


def is_thin(values: np.ndarray) -> bool:
    """Whether a side of moderate width lies so near a manifold that a bijection would be wasted."""
    size = values.shape[1]
    if size < _NARROW or len(values) < 500:
        return False
    shape = Manifold(values[:: 1 + len(values) // 5000], pixels=False)
    return shape.needed(0.995) <= size / 2 and (shape.dimension or size) <= size / 3
