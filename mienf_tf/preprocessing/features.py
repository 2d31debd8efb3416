"""A side as numbers and label codes, and the fixed maps that made it from raw columns."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from mienf_tf.data.column import Column
from mienf_tf.numerics.manifold import Manifold
from mienf_tf.preprocessing import warps
from mienf_tf.preprocessing.ties import Reader
from mienf_tf.scorers.maps import Blocks, Chain, Map, OneHot

# Principal components settle on so many rows.
_PROBED_ROWS = 10_000


@dataclasses.dataclass(frozen=True, eq=False)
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
    def freedom(self) -> int:
        """How many weights a linear function of it has."""
        return self.size + sum(self.levels) - len(self.levels)

    @property
    def numbers(self) -> np.ndarray:
        return self.values[:, : self.size]

    @property
    def codes(self) -> np.ndarray:
        return self.values[:, self.size :]

    @property
    def raw_width(self) -> int:
        """How many raw columns it was: one with atoms became a number and a label."""
        return self.width - (len(self.origin.reader.layout.atoms) if self.origin else 0)

    @property
    def is_wide(self) -> bool:
        return bool(self.origin and self.origin.is_wide)

    @property
    def has_density(self) -> bool:
        """Whether a bijection can carry it to a base."""
        return self.origin is None or self.origin.has_density

    @property
    def is_block(self) -> bool:
        """Whether it is an image, or another array whose single values mean little."""
        return bool(self.origin and self.origin.pixels and not self.levels)

    @property
    def exact(self) -> Features:
        """For what needs no density: the raw columns that are of any use, with their ties."""
        return self.origin.exact() if self.origin and self.origin.exact else self

    @property
    def as_picture(self) -> Features:
        """With every pixel, constant or not, if it is an image."""
        return self.origin.as_picture() if self.origin and self.origin.as_picture else self

    @property
    def plain(self) -> Features:
        """Before what `given` predicts was taken out."""
        return (self.origin and self.origin.plain) or self

    def as_columns(self) -> Sequence[Column]:
        if self.origin and self.origin.columns:
            return self.origin.columns
        return [Column(values, is_label=k >= self.size) for k, values in enumerate(self.values.T)]

    @functools.cached_property
    def manifold(self) -> Manifold:
        """Of the numbers. It never sees the other side, so all families and folds share it."""
        probed = self.numbers[:: -(-len(self.values) // _PROBED_ROWS)]
        return Manifold(probed, pixels=bool(self.origin and self.origin.pixels))

    def one_hot(self) -> np.ndarray:
        """The numbers, followed by the labels written one-hot."""
        return OneHot(self.levels)(self.values)[0]

    def columns(self, chosen: Sequence[int]) -> Features:
        """Some columns, in rising order."""
        levels = [self.levels[column - self.size] for column in chosen if column >= self.size]
        return Features(self.values[:, list(chosen)], levels)

    def lift(self, of_numbers: Map) -> Map:
        """A map of the numbers as a map of the whole side."""
        if not (self.size and self.levels):
            return of_numbers if self.size else Chain()
        return Blocks([of_numbers, Chain()], [self.size, len(self.levels)])

    def through(self, step: Map) -> Features:
        """After a map of the whole side that leaves its labels as they are."""
        values, log_det = step.in_pieces(self.values)
        origin = self.origin and self.origin.then(step, log_det)
        return Features(values, self.levels, self.image, origin)

    def coded(self, encoder: Map) -> Features:
        """Its code, which may itself be thin, as a side of its own."""
        assert self.origin is not None
        values = encoder.in_pieces(self.values)[0]
        is_wide = values.shape[1] > 1
        return Features(values, origin=Origin(self.origin.reader, (), 0.0, is_wide, not is_wide))

    def marginal_maps(self, design_effect: float) -> list[Map]:
        """Each number's likeliest parametric map, if any helps, and then the affine one."""
        warp = warps.likeliest(self.numbers, design_effect)
        return [*([warp] if warp else []), warps.affine(self.numbers)]


@dataclasses.dataclass(frozen=True)
class Origin:
    """How features come from raw rows, and what else those rows can be read as."""

    reader: Reader
    maps: tuple[Map, ...] = ()
    #: Of `maps`, row by row.
    log_det: np.ndarray | float = 0.0
    #: Whether an encoder is worth a try, and whether a bijection is.
    is_wide: bool = False
    has_density: bool = True
    #: Of pixels, any one raw row as (height, width, channels), for its shape and constant pixels.
    picture: np.ndarray | None = None
    exact: Callable[[], Features] | None = None
    as_picture: Callable[[], Features] | None = None
    plain: Features | None = None
    #: Of the exact reading.
    columns: Sequence[Column] = ()

    def then(self, step: Map, log_det: np.ndarray) -> Origin:
        return dataclasses.replace(self, maps=(*self.maps, step), log_det=self.log_det + log_det)

    def read(
        self, raw: np.ndarray, given: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """The features of any raw rows."""
        return Chain(self.maps).in_pieces(self.reader.read(raw, rng), given)[0]

    @property
    def pixels(self) -> bool:
        return self.picture is not None

    @property
    def constant_pixels(self) -> np.ndarray:
        """The `picture`, with 0 wherever a pixel varies."""
        constant = np.array(self.picture, float)
        constant.reshape(-1)[self.reader.layout.numbers] = 0
        return constant

    @property
    def whole(self) -> Map:
        """From raw rows to the features, with no noise in their ties."""
        return Chain([*self.reader.maps, *self.maps])


@dataclasses.dataclass(frozen=True, eq=False)
class Transform:
    """Both sides after maps fitted beforehand. Each reads one side, so none invents MI."""

    name: str
    maps: tuple[Map, Map]
    x: Features
    y: Features
    #: [rows, 2], for x and for y.
    log_dets: np.ndarray
    #: Each fold's maps in front of `maps`. A row's values are those of the fold that held it out.
    encoders: Sequence[tuple[Map, Map]] = ()

    @property
    def sides(self) -> tuple[Features, Features]:
        return self.x, self.y

    def maps_of(self, fold: int) -> list[Map]:
        first = self.encoders[fold] if self.encoders else (Chain(), Chain())
        return [Chain(pair) for pair in zip(first, self.maps, strict=True)]

    def then(self, name: str, map_x: Map, map_y: Map) -> Transform:
        """This transform followed by a map of each side's numbers."""
        chains, sides, log_dets = [], [], self.log_dets.copy()
        for place, (side, step) in enumerate(zip(self.sides, (map_x, map_y), strict=True)):
            values, change = side.lift(step).in_pieces(side.values)
            chains.append(Chain([self.maps[place], side.lift(step)]))
            sides.append(Features(values, side.levels, side.image))
            log_dets[:, place] += change
        return Transform(name, (chains[0], chains[1]), sides[0], sides[1], log_dets)

    def with_side(self, place: int, step: Map, side: Features) -> Transform:
        """With x (0) or y (1) read by another map, which gives `side`."""
        maps = (self.maps[0], step) if place else (step, self.maps[1])
        x, y = (self.x, side) if place else (side, self.y)
        return dataclasses.replace(self, maps=maps, x=x, y=y)

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        return np.hstack([self.x.numbers, self.y.numbers])
