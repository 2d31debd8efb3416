"""Takes a convolution's filters from the images' own whitened patches.

Such filters (Coates, Lee and Ng, 2011) need no gradient steps, so all folds and networks share
one pass over the images. They never see the other side.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.numerics.scatter import principal
from mienf_tf.scorers.pictures import Patches

_FILTERS, _SAMPLED_IMAGES, _SAMPLED_PATCHES = 32, 400, 3000
# Images are shrunk to about so many pixels, and the filters are laid on about so many places.
_PIXELS, _PLACES = 48 * 48, 256
# About so many regions are pooled, and an image with a shorter edge has no room for patterns.
_REGIONS, _SHORTEST_EDGE = 16, 8
# Whitening leaves alone what has less than this share of the mean variance: it is mostly noise.
_FAINT = 0.1
# A match counts from so many spreads of a whitened patch.
_THRESHOLD = 0.5


def encoder(side: Design, rng: np.random.Generator, budget: float) -> Patches | None:
    """None unless the side is an image whose convolution is within the `budget`."""
    if not (side.coding and side.coding.picture):
        return None
    height, width, channels = side.coding.picture
    shrink = math.ceil(math.sqrt(height * width / _PIXELS))
    stride = math.ceil(math.sqrt(height * width / _PLACES) / shrink)
    size = max(3 * stride + 1, 5)
    cost = len(side.values) * _PLACES * size**2 * channels * _FILTERS
    if min(height, width) < _SHORTEST_EDGE * shrink or cost > budget:
        return None
    region = math.sqrt(height * width / _REGIONS)
    grid = [max(round(length / region), 1) for length in (height, width)]
    places, constant = side.coding.numbers, side.coding.constant_pixels
    numbers = side.numbers[rng.permutation(len(side.values))[:_SAMPLED_IMAGES]]
    images = Patches(constant, places, shrink, stride, np.zeros(0), np.zeros(0), grid).images(
        numbers
    )
    colour = images.mean(axis=(0, 1, 2))  # which the convolution's padding then stands for
    kernel, bias = _filters(images - colour, size, rng)
    kernel = kernel.reshape(size, size, channels, _FILTERS)
    return Patches(constant - colour, places, shrink, stride, kernel, bias, grid)


def _filters(
    images: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    edges = [(0, 0), (size // 2,) * 2, (size // 2,) * 2, (0, 0)]
    windows = sliding_window_view(np.pad(images, edges), (size, size), axis=(1, 2))
    chosen = tuple(rng.integers(length, size=_SAMPLED_PATCHES) for length in windows.shape[:3])
    patches = np.moveaxis(windows[chosen], 1, -1).reshape(_SAMPLED_PATCHES, -1)
    mean = patches.mean(axis=0)
    variances, axes = principal(patches - mean)
    if not len(variances):
        raise np.linalg.LinAlgError("The sampled patches are all alike.")
    whitening = axes / np.sqrt(variances + _FAINT * variances.sum() / len(mean))
    white = (patches - mean) @ whitening
    energy = np.sum(white**2, axis=1)
    picked = rng.choice(len(white), _FILTERS, p=energy / energy.sum())
    kernel = whitening @ (white[picked].T / np.sqrt(energy[picked]))
    return kernel, -mean @ kernel - _THRESHOLD
