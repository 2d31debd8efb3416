"""Maps that were fitted as regressions: kernels, additive curves, networks and trees."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from mienf_tf.numerics.kernel import Basis
from mienf_tf.scorers.maps import Encoder, Map, Mapped

_REMEMBERED_PIECES = 4


@dataclasses.dataclass(frozen=True)
class KernelMap(Encoder):
    """`basis(x) @ weights + bias`."""

    basis: Basis
    weights: np.ndarray
    bias: np.ndarray

    def encode(self, x: np.ndarray) -> np.ndarray:
        return self.basis(x) @ self.weights + self.bias


@dataclasses.dataclass(frozen=True)
class Conditioned(Map):
    """Takes out the means and the log-spreads that `predictor` makes of `size_given` values."""

    predictor: Map
    size_given: int

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        assert given is not None
        means, log_spreads = np.hsplit(self.predictor(given)[0], 2)
        return (x - means) * np.exp(-log_spreads), -log_spreads.sum(axis=1)


def weight_shapes(widths: Sequence[int]) -> list[tuple[int, int]]:
    """A kernel and a bias for each layer, then a straight line from the input to the output."""
    layers = [[(a, b), (1, b)] for a, b in itertools.pairwise(widths)]
    return [*itertools.chain(*layers), (widths[0], widths[-1])]


def activation(inputs: np.ndarray) -> np.ndarray:
    """Half of the units are steps, tanh(v), and half are ramps, v · sigmoid(3v)."""
    is_ramp = np.arange(inputs.shape[1]) >= inputs.shape[1] // 2
    found = np.tanh(inputs * np.where(is_ramp, 1.5, 1).astype(inputs.dtype))
    ramps = found[:, inputs.shape[1] // 2 :]
    ramps += 1
    ramps *= inputs[:, inputs.shape[1] // 2 :] / 2
    return found


@dataclasses.dataclass(frozen=True)
class Network(Encoder):
    """A kernel and a bias for each layer, and then a linear map from the input to the output."""

    weights: Sequence[np.ndarray]

    @classmethod
    def linear(cls, matrix: np.ndarray, bias: np.ndarray) -> Network:
        return cls([matrix, bias[None], 0 * matrix])

    def encode(self, x: np.ndarray) -> np.ndarray:
        *layers, kernel, bias, linear = self.weights
        if not layers:
            return x @ (kernel + linear) + bias
        hidden = x
        for inner_kernel, inner_bias in zip(layers[::2], layers[1::2], strict=True):
            hidden = activation(hidden @ inner_kernel + inner_bias)
        return hidden @ kernel + bias + x @ linear


@dataclasses.dataclass(frozen=True)
class Additive(Encoder):
    """A sum of broken lines, one in each of the `columns`, which are flat past their ends.

    `knots` is [columns, knots] and rises strictly. `heights` is [columns, knots, outputs].
    """

    columns: list[int]
    knots: np.ndarray
    heights: np.ndarray

    def encode(self, x: np.ndarray) -> np.ndarray:
        total = np.zeros((len(x), self.heights.shape[-1]))
        for column, knots, heights in zip(self.columns, self.knots, self.heights, strict=True):
            if heights.shape[1] == 1:
                total[:, 0] += np.interp(x[:, column], knots, heights[:, 0])
                continue
            place = np.interp(x[:, column], knots, np.arange(len(knots)))
            left = np.minimum(place.astype(int), len(knots) - 2)
            total += heights[left] + (place - left)[:, None] * np.diff(heights, axis=0)[left]
        return total


@dataclasses.dataclass(frozen=True)
class Trees(Encoder):
    """The first `rounds` of a LightGBM booster of this `depth`. Two classes get the logits 0, f."""

    booster: Any
    rounds: int
    depth: int
    outputs: int
    #: Each richer stack asks about the same rows again, which takes nearly as long as training.
    _recent: dict[bytes, np.ndarray] = dataclasses.field(default_factory=dict, init=False)

    def encode(self, x: np.ndarray) -> np.ndarray:
        key = hashlib.sha1(np.asarray(x, float).tobytes(), usedforsecurity=False).digest()
        if (raw := self._recent.get(key)) is None:
            raw = self.booster.predict(x, raw_score=True, num_iteration=self.rounds, num_threads=1)
            if len(self._recent) < _REMEMBERED_PIECES:
                self._recent[key] = raw
        raw = raw.reshape(len(x), -1)
        return np.pad(raw, [(0, 0), (self.outputs - raw.shape[1], 0)])


@dataclasses.dataclass(frozen=True)
class Ensemble(Encoder):
    """The outputs of `maps`, side by side, times `mix`, plus `bias`; or their log-softmax."""

    maps: Sequence[Map]
    mix: np.ndarray
    bias: np.ndarray
    softmax: bool = False

    @classmethod
    def side_by_side(cls, maps: Sequence[Map], outputs: int, scale: float = 1.0) -> Ensemble:
        return cls(maps, scale * np.eye(outputs), np.zeros(outputs))

    def encode(self, x: np.ndarray) -> np.ndarray:
        code = np.hstack([member(x)[0] for member in self.maps]) @ self.mix + self.bias
        return special.log_softmax(code, axis=1) if self.softmax else code
