"""A side as numbers and label codes, and the fixed flows that made it from raw columns."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from mienf_tf.flows import Chain, Flow
from mienf_tf.flows.internal import on_numbers
from mienf_tf.preprocessing import warps
from mienf_tf.preprocessing.ties import Reader

_ROWS_AT_ONCE = 2000


@dataclasses.dataclass(frozen=True)
class Features:
    """One side: numbers, then label codes that have `levels` values each."""

    values: np.ndarray
    levels: Sequence[int] = ()
    #: A row's shape, if a flow for images reads it.
    image: tuple[int, ...] | None = None
    origin: Origin | None = None

    @property
    def width(self) -> int:
        return self.values.shape[1]

    @property
    def size(self) -> int:
        """How many numbers there are."""
        return self.width - len(self.levels)

    @property
    def numbers(self) -> np.ndarray:
        return self.values[:, : self.size]

    @property
    def codes(self) -> np.ndarray:
        return self.values[:, self.size :]

    @property
    def shaped(self) -> np.ndarray:
        """The rows as a model takes them."""
        return self.values.reshape(-1, *self.image) if self.image else self.values

    @property
    def raw_width(self) -> int:
        """How many raw columns it was: one with atoms became a number and a label."""
        return self.width - (len(self.origin.reader.layout.atoms) if self.origin else 0)

    @property
    def is_wide(self) -> bool:
        return bool(self.origin and self.origin.is_wide)

    def one_hot(self) -> np.ndarray:
        """The numbers, followed by the labels written one-hot."""
        hot = [c[:, None] == np.arange(n) for c, n in zip(self.codes.T, self.levels, strict=True)]
        return np.hstack([self.numbers, *hot])

    def columns(self, chosen: Sequence[int]) -> Features:
        """Some columns, in rising order."""
        levels = [self.levels[column - self.size] for column in chosen if column >= self.size]
        return Features(self.values[:, list(chosen)], levels)

    def rows(self, chosen: np.ndarray) -> Features:
        return Features(self.values[chosen], self.levels, self.image)

    def lift(self, flow: Flow) -> Flow:
        """A flow of the numbers as a flow of the whole side."""
        return on_numbers(flow, self.size, len(self.levels)) if self.size else Chain()

    def through(self, flow: Flow, given: Features | None = None) -> Features:
        """After a flow of the whole side that leaves its labels as they are."""
        flow.build((None, self.width))
        values, log_det = transformed(flow, self.values, given.values if given else None)
        origin = self.origin and dataclasses.replace(
            self.origin, flows=(*self.origin.flows, flow), log_det=self.origin.log_det + log_det
        )
        return Features(values, self.levels, self.image, origin)

    def marginal_maps(self, design_effect: float) -> list[Flow]:
        """Each number's likeliest parametric map, if any helps, and then the affine one."""
        warp = warps.likeliest(self.numbers, design_effect)
        return [*([warp] if warp else []), warps.affine(self.numbers)]


@dataclasses.dataclass(frozen=True)
class Origin:
    """How features come from raw rows, and what else those rows can be read as."""

    reader: Reader
    flows: tuple[Flow, ...] = ()
    #: Of `flows`, row by row.
    log_det: np.ndarray | float = 0.0
    #: Whether an encoder is worth a try, and whether a bijection is.
    is_wide: bool = False
    has_density: bool = True
    #: Of pixels, any one raw row as (height, width, channels), for its shape and constant pixels.
    picture: np.ndarray | None = None
    #: With no noise in its ties, and with tied numbers both as numbers and as labels.
    exact: Features | None = None
    #: Before what `given` predicts was taken out.
    plain: Features | None = None

    def read(
        self, raw: np.ndarray, given: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """The features of any raw rows."""
        return transformed(Chain(self.flows), self.reader.read(raw, rng), given)[0]

    @property
    def pixels(self) -> bool:
        return self.picture is not None

    @property
    def layers(self) -> list[Flow]:
        return [*self.reader.flows, *self.flows]


def transformed(
    flow: Flow, values: np.ndarray, given: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """A built flow's latents and log-determinants, taken in pieces that keep memory bounded."""
    runs = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(values), _ROWS_AT_ONCE)]
    pieces = [flow.transform(values[run], None if given is None else given[run]) for run in runs]
    latents, log_dets = (np.concatenate(column) for column in zip(*pieces, strict=True))
    return latents, log_dets


@dataclasses.dataclass(frozen=True)
class Transform:
    """Both sides after flows that all folds share. Each reads one side, so none invents MI."""

    name: str
    flows: tuple[Flow, Flow]
    x: Features
    y: Features
    log_det: np.ndarray

    def then(self, name: str, flow_x: Flow, flow_y: Flow) -> Transform:
        """This transform followed by a flow of each side's numbers."""
        chains, sides, log_det = [], [], self.log_det
        for side, earlier, own in zip((self.x, self.y), self.flows, (flow_x, flow_y), strict=True):
            flow = side.lift(own)
            flow.build((None, side.width))
            values, change = transformed(flow, side.values)
            chains.append(Chain([earlier, flow]))
            sides.append(Features(values, side.levels, side.image))
            log_det = log_det + change
        return Transform(name, (chains[0], chains[1]), sides[0], sides[1], log_det)

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        return np.hstack([self.x.numbers, self.y.numbers])
