"""Both sides after fixed maps, which a candidate's own maps then follow."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.scorers.maps import Chain, Map


@dataclasses.dataclass(frozen=True, eq=False)
class Transform:
    """Both sides after maps fitted beforehand. Each reads one side, so none invents MI."""

    name: str
    maps: tuple[Map, Map]
    x: Design
    y: Design
    #: [rows, 2], for x and for y.
    log_dets: np.ndarray
    #: Each fold's maps in front of `maps`. A row's values are those of the fold that held it out.
    encoders: Sequence[tuple[Map, Map]] = ()

    @property
    def sides(self) -> tuple[Design, Design]:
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
            sides.append(Design(values, side.levels))
            log_dets[:, place] += change
        return Transform(name, (chains[0], chains[1]), sides[0], sides[1], log_dets)

    def with_side(self, place: int, step: Map, side: Design) -> Transform:
        """With x (0) or y (1) read by another map, which gives `side`."""
        maps = (self.maps[0], step) if place else (step, self.maps[1])
        x, y = (self.x, side) if place else (side, self.y)
        return dataclasses.replace(self, maps=maps, x=x, y=y)

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        return np.hstack([self.x.numbers, self.y.numbers])
