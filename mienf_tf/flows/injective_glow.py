"""Glow as an injective flow: a bijection of a picture whose first few latents are its code."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import stats

from mienf_tf import bijectors
from mienf_tf.bijectors.coupling import Shear
from mienf_tf.bijectors.image import Reorder
from mienf_tf.bijectors.linear import dense
from mienf_tf.bijectors.vector import for_each_row
from mienf_tf.errors import InputError
from mienf_tf.flows.couplings import Network, RealNVP
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.glow import Image, Step, smallest_factor
from mienf_tf.flows.part import Part, read, stored
from mienf_tf.numerics.manifold import chart_length
from mienf_tf.options import MIN_PIXELS

# The filters are laid on a grid of about so many places a side.
_GRID, _FILTERS = 8, 24
_ENCODER_UNITS, _DECODER_UNITS = 128, 64
# It keeps the centroid of a filter that finds nothing in the middle.
_BLANK = 0.02
# Fewer channels run slowly on a CPU, and more would make the 1 × 1 convolution costly.
_SQUEEZES = 4, 3, 2


class _Centroids(Part):
    """How much each learnt filter finds in a picture, and where.

    Pixels change abruptly as an object moves, and such centroids move with it. A filter has two
    layers, since one cannot tell a sharp edge from a slope. Spreads and higher moments are left
    out: a code built on them folds the manifold.
    """

    def __init__(self, image: Image, rng: np.random.Generator, dtype: str) -> None:
        super().__init__(dtype=dtype)
        self.image, self.strides = image, _strides(image)
        inputs = 4 * math.prod(self.strides) * image[2]
        first = rng.normal(0, 0.6 * inputs**-0.5, (inputs + 1, _FILTERS))
        second = rng.normal(0, _FILTERS**-0.5, (_FILTERS + 1, _FILTERS))
        self.kernels = [self.new_weight(f"kernel_{k}", w) for k, w in enumerate((first, second))]
        self.built = True

    def apply(self, x: tf.Tensor) -> tf.Tensor:
        """[rows, 3 × filters]. A filter spans two strides each way."""
        (height, width, channels), (down, across) = self.image, self.strides
        rows, columns = -(-height // down) + 2, -(-width // across) + 2
        edges = (down, (rows - 1) * down - height), (across, (columns - 1) * across - width)
        padded = tf.pad(tf.reshape(x, [-1, *self.image]), [(0, 0), *edges, (0, 0)])
        cells = tf.reshape(padded, [-1, rows, down, columns, across * channels])
        cells = tf.transpose(cells, [0, 1, 3, 2, 4])
        cells = tf.reshape(cells, [-1, rows, columns, down * across * channels])
        shifts = [cells[:, i : rows - 1 + i, j : columns - 1 + j] for i in (0, 1) for j in (0, 1)]
        found = tf.concat(shifts, axis=-1)
        for kernel in self.kernels:
            found = tf.nn.relu(dense(found, read(kernel)))
        found = tf.reshape(found, [-1, (rows - 1) * (columns - 1), _FILTERS])
        places = tf.constant(_places(rows - 1, columns - 1), found.dtype)
        moments = tf.einsum("npf,pm->nmf", found, places)
        mass = moments[:, :1] + _BLANK
        both = tf.concat([tf.math.log(mass / 0.2), moments[:, 1:] / mass], axis=1)
        return tf.reshape(both, [-1, 3 * _FILTERS])


def _strides(image: Image) -> tuple[int, int]:
    down, across = (max(round(length / _GRID), 1) for length in image[:2])
    return down, across


def _places(rows: int, columns: int) -> np.ndarray:
    """[places, 3] weights of means: 1, and each coordinate in standard units."""
    coordinates = stats.zscore(np.indices((rows, columns)).reshape(2, -1).T)
    return np.insert(coordinates, 0, 1, axis=1) / len(coordinates)


def _squeeze(length: int) -> int:
    return next((k for k in _SQUEEZES if length % k == 0), smallest_factor(length))


@stored
class InjectiveGlow(Flow):
    """A flow for (H, W) or (H, W, C) pictures that lie near a manifold of `code` dimensions.

    Its bijector runs `blocks` of Glow's steps with `hidden` channels, then an additive coupling
    that writes a summary of the picture into its first `code` latents, and RealNVP on those. The
    base reads the code alone. In `MIENF.fit`, a decoder must restore the picture from it, as in
    Brehmer and Cranmer (2020). With `code=None`, the first `fit` takes the length from the data.
    """

    options = ("code", "blocks", "hidden", "seed")
    default_dtype = "float32"

    def __init__(
        self,
        *,
        code: int | None = None,
        blocks: int = 1,
        hidden: int = 8,
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if code is not None and not (isinstance(code, int | np.integer) and code > 0):
            raise InputError(f"code must be a whole number from 1 up, or None, not {code!r}.")
        self.code, self.blocks, self.hidden, self.seed = code and int(code), blocks, hidden, seed

    def choose_code(self, pictures: np.ndarray) -> None:
        """Takes their intrinsic dimension as the code's length, unless one was given."""
        self.code = self.code or chart_length(pictures.reshape(len(pictures), -1))

    @property
    def latent_size(self) -> int:
        if self.code is None:
            raise InputError("InjectiveGlow has no code length yet. Pass code=…, or call fit.")
        return self.code

    def create_weights(self) -> None:
        if len(self.shape) not in (2, 3) or self.size < max(MIN_PIXELS, self.latent_size):
            raise InputError(
                f"InjectiveGlow needs rows of shape (H, W) or (H, W, C), with at least "
                f"{MIN_PIXELS} values and no fewer than its code, not {self.shape}. "
                "Use RealNVP for vectors."
            )
        height, width, channels = (*self.shape, 1)[:3]
        image = height, width, channels
        dtype, rng, code = self.compute_dtype, np.random.default_rng(self.seed), self.latent_size
        down, across = map(_squeeze, image[:2])
        self.view = height // down, down, width // across, across, channels
        squeezed = height // down, width // across, channels * down * across
        self.loc = self.new_weight("loc", np.zeros(self.size), trainable=False)
        self.log_scale = self.new_weight("log_scale", np.zeros(self.size), trainable=False)
        self.steps = [
            Step(squeezed, self.hidden, k % 2 == 1, rng, dtype) for k in range(self.blocks)
        ]
        # Among many pixels, those that the code overwrites should hardly show in it.
        self.log_kept = self.new_weight("log_kept", np.full(code, np.log(code / self.size)))
        self.centroids = _Centroids(image, rng, dtype)
        widths = [3 * _FILTERS, _ENCODER_UNITS, _ENCODER_UNITS, code]
        self.encoder = Network(widths, rng, dtype, starts_at_zero=False)
        self.couplings = RealNVP(blocks=2, hidden=32, seed=self.seed, dtype=dtype)
        self.decoder = Network([code, _DECODER_UNITS, _DECODER_UNITS, self.size], rng, dtype)
        for step in self.steps:
            step.build((None, self.size))
        self.couplings.build((None, code))

    def adapt(self, x: tf.Tensor, given: tf.Tensor | None = None) -> None:
        """One scale serves all pixels, which keeps a rarely lit one small."""
        values = np.asarray(x)
        self.loc.assign(values.mean(axis=0))
        spread = math.sqrt(values.var(axis=0).mean())
        self.log_scale.assign(np.full(self.size, -math.log(spread or 1.0)))

    def _standardize(self) -> bijectors.ShiftScale:
        return bijectors.ShiftScale(read(self.loc), read(self.log_scale))

    def _summary(self, z: tf.Tensor) -> tf.Tensor:
        """The coupling's shift of the code, from all other latents."""
        code = self.latent_size
        others = tf.pad(z[:, code:], [(0, 0), (code, 0)])
        summary = self.encoder.apply(self.centroids.apply(others))
        return tf.pad(summary, [(0, 0), (0, self.size - code)])

    def bijector(self, given: tf.Tensor | None = None) -> bijectors.Sequence:
        sizes, swap = [self.latent_size, self.size - self.latent_size], (0, 2, 1, 3, 4)
        log_scale = tf.pad(read(self.log_kept), [(0, sizes[1])])
        return bijectors.Sequence(
            [
                self._standardize(),
                Reorder(tuple(self.view), swap),
                *(step.bijector() for step in self.steps),
                Reorder(tuple(self.view[axis] for axis in swap), swap),
                bijectors.ShiftScale(tf.zeros_like(log_scale), log_scale),
                Shear(self._summary),
                bijectors.Joint([self.couplings.bijector(), bijectors.Sequence([])], sizes),
            ]
        )

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        code = super().transform(x)[0][:, : self.latent_size]
        return code, for_each_row(0.0, code)

    def squared_errors(self, x: tf.Tensor, code: tf.Tensor) -> tf.Tensor:
        """For each flat row, the share of the pixels' variance that the decoder misses."""
        pixels = self._standardize().forward_and_log_det(tf.cast(x, self.compute_dtype))[0]
        return tf.reduce_mean(tf.square(self.decoder.apply(code) - pixels), axis=-1)
