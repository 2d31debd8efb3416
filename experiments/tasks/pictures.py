"""Pictures beyond the paper's. Each is one-to-one in its correlated uniforms, so its MI is theirs.

The photographs come with scikit-learn. They are by danielbuechele and vultilion, under CC BY 2.0.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from scipy import ndimage, special
from sklearn.datasets import load_sample_image

from mienf_tf import datasets

# Lines are soft, as in a photograph, so that a shift of less than a pixel still shows.
_SOFTNESS = 0.02


def _offsets(size: int, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's place relative to centres that span the middle half of the frame."""
    grid = (np.arange(size) + 0.5) / size
    down, across = (0.25 + centres[:, :2] / 2).T[..., None, None]
    return grid[:, None] - down, grid[None, :] - across


def _within(distance: np.ndarray, reach: float) -> np.ndarray:
    return special.expit((reach - np.abs(distance)) / _SOFTNESS).astype(np.float32)


def bars(rows: int, *, size: int, mi: float, seed: int) -> datasets.Task:
    """A bar with a centre, turned by up to three quarters of a half turn."""

    def draw(parameters: np.ndarray) -> np.ndarray:
        down, across = _offsets(size, parameters)
        angle = 0.75 * np.pi * parameters[:, 2, None, None]
        along = across * np.cos(angle) + down * np.sin(angle)
        return _within(along, 0.25) * _within(down * np.cos(angle) - across * np.sin(angle), 0.06)

    return _pair(draw, rows, 3, mi, seed)


def rings(rows: int, *, size: int, mi: float, seed: int) -> datasets.Task:
    """A ring with a centre and a radius. A large one may leave the frame in part."""

    def draw(parameters: np.ndarray) -> np.ndarray:
        radius = 0.12 + 0.2 * parameters[:, 2, None, None]
        return _within(np.hypot(*_offsets(size, parameters)) - radius, 0.04)

    return _pair(draw, rows, 3, mi, seed)


@functools.cache
def _photograph(name: str, size: int) -> np.ndarray:
    """Its middle square in colour, averaged down to this size."""
    square = load_sample_image(name)[21:405, 128:512] / np.float32(255)
    smooth = ndimage.gaussian_filter(square, (192 / size, 192 / size, 0))
    places = ((np.arange(size) + 0.5) * 384 / size).astype(int)
    return smooth[np.ix_(places, places)]


def _sampled(photograph: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Its colours at places in the unit square, by linear interpolation."""
    places = np.array(np.broadcast_arrays(down, across)) * (len(photograph) - 1)
    channels = np.moveaxis(photograph, -1, 0)
    found = [ndimage.map_coordinates(each, places, order=1, mode="mirror") for each in channels]
    return np.stack(found, axis=-1)


def _pair(
    draw: Callable[..., np.ndarray], rows: int, dim: int, mi: float, seed: int
) -> datasets.Task:
    x, y, mi = datasets.uniform(rows, dim=dim, mi=mi, seed=seed)
    return datasets.Task(draw(x).astype(np.float32), draw(y).astype(np.float32), mi)


def textured(rows: int, *, size: int, mi: float, seed: int) -> datasets.Task:
    """The paper's rectangles, as windows on a fixed rough texture, in a wall of another."""
    wall, texture = np.random.default_rng(0).uniform(0, 0.45, (2, size, size)).astype(np.float32)
    x, y, mi = datasets.rectangles(rows, size=size, mi=mi, seed=seed)
    x, y = (wall + cover * (0.55 + texture - wall) for cover in (x, y))
    return datasets.Task(x, y, mi)


def blob_and_rectangle(rows: int, *, size: int, mi: float, seed: int) -> datasets.Task:
    """The sum of the paper's two pictures, with the MI spread over all six parameters."""
    first = datasets.rectangles(rows, size=size, mi=mi * 2 / 3, seed=seed)
    second = datasets.blobs(rows, size=size, mi=mi / 3, seed=seed + 1)
    return datasets.Task(first.x + second.x, first.y + second.y, float(mi))


def distracted(rows: int, *, size: int, mi: float, seed: int) -> datasets.Task:
    """Rectangles that share all the MI, each with an added blob that shares none."""
    first = datasets.rectangles(rows, size=size, mi=mi, seed=seed)
    second = datasets.blobs(rows, size=size, mi=0, seed=seed + 1)
    return datasets.Task(first.x + second.x, first.y + second.y, first.mi)


def coloured_discs(rows: int, *, size: int, mi: float, seed: int) -> datasets.Task:
    """Two discs of light on a dimmed photograph: a blue one, and one between red and green."""

    def draw(parameters: np.ndarray) -> np.ndarray:
        blue, other = (
            _within(np.hypot(*_offsets(size, centre)), 0.17)
            for centre in (parameters[:, :2], parameters[:, 2:4])
        )
        hue = parameters[:, 4, None, None]
        light = np.stack([other * hue, other * (1 - hue), blue], axis=-1)
        return (_photograph("china.jpg", size) + light) / 2

    return _pair(draw, rows, 5, mi, seed)


def moved_patch(rows: int, *, size: int, mi: float, seed: int) -> datasets.Task:
    """A round patch of one photograph, moved and turned in front of another."""

    def draw(parameters: np.ndarray) -> np.ndarray:
        down, across = _offsets(size, parameters)
        turned = (down + 1j * across) * np.exp(0.5j * np.pi * parameters[:, 2, None, None])
        flower = _photograph("flower.jpg", 2 * size)
        patch = _sampled(flower, 0.5 + 1.6 * turned.real, 0.5 + 1.6 * turned.imag)
        cover = _within(np.abs(turned), 0.22)[..., None]
        return cover * patch + (1 - cover) * _photograph("china.jpg", size)

    return _pair(draw, rows, 3, mi, seed)


def window(rows: int, *, size: int, mi: float, seed: int) -> datasets.Task:
    """A grey view of a photograph, with a place and a zoom."""

    def draw(parameters: np.ndarray) -> np.ndarray:
        grid = (np.arange(size) + 0.5) / size - 0.5
        down, across, zoom = parameters.T[..., None, None]
        reach, grey = 0.35 + 0.2 * zoom, _photograph("china.jpg", 2 * size).mean(-1, keepdims=True)
        places = 0.3 + 0.4 * down + reach * grid[:, None], 0.3 + 0.4 * across + reach * grid
        return _sampled(grey, *places)[..., 0]

    return _pair(draw, rows, 3, mi, seed)


#: Those that are not one object on a plain background.
SCENES = textured, blob_and_rectangle, distracted, coloured_discs, moved_patch, window
