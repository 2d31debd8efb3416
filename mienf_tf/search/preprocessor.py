"""From a sample's raw rows to the features that candidates are fitted on."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np

from mienf_tf.data.column import Column
from mienf_tf.data.kinds import Layout
from mienf_tf.data.rows import Groups, folds_of
from mienf_tf.data.sample import Sample
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice, listed
from mienf_tf.numerics import manifold
from mienf_tf.options import MIN_PICTURES, MIN_PIXELS
from mienf_tf.prediction import conditioning
from mienf_tf.preprocessing import warps
from mienf_tf.preprocessing.features import Features, Origin
from mienf_tf.preprocessing.ties import Reader
from mienf_tf.search.folds import CrossValidation
from mienf_tf.settings import Settings, is_layer

# With fewer rows than this for each of its columns, a side's covariance is too noisy to invert.
_ROWS_PER_COLUMN = 6

Sides = dict[str, Features]


class Preprocessor:
    """Reads some `rows` of the sample."""

    def __init__(self, sample: Sample, settings: Settings, rows: np.ndarray | None = None) -> None:
        self.sample, self._settings = sample, settings
        self.rows = np.arange(sample.rows) if rows is None else rows
        self._rng = np.random.default_rng([settings.seed, 8])
        self._choices = dict(zip("xy", settings.flows, strict=True))
        self.notes: list[Notice] = []
        #: Sides that lie near a manifold, and that the user's choice of flow leaves unencoded.
        self.unencoded: list[str] = []
        #: The features before `given` is taken out of them.
        self.plain = {name: self._side(name, self._layout(name)) for name in sample.sides}
        self.sides = self.plain
        if "given" in self.plain:
            settings.clock.tick("Regressing on given")
            self.sides = self.plain | self._conditioned()

    def dealt(self, groups: Groups, settings: Settings) -> CrossValidation:
        """The features, on folds that keep the sample's `groups` whole."""
        groups, sides = groups.of_rows(self.rows), self.sides
        fold = folds_of(groups.labels, settings.seed)
        return CrossValidation(fold, groups, settings, sides["x"], sides["y"], sides.get("given"))

    def _is_glow(self, name: str) -> bool:
        choice = self._choices.get(name)
        return choice == "glow" or is_layer(choice, "Glow") or is_layer(choice, "InjectiveGlow")

    def _layout(self, name: str) -> Layout:
        side = self.sample.sides[name]
        if not self._is_glow(name):
            return self.sample.layouts[name]
        if len(side.shape) not in (2, 3) or "given" in self.sample.sides:
            raise InputError(
                f"Glow needs (N, H, W) or (N, H, W, C) images and no `given`, and a row of {name} "
                f'has shape {side.shape}. For one image side, pass flow=("glow", "auto").'
            )
        if len(side.columns) < MIN_PIXELS or len(self.rows) < MIN_PICTURES:
            raise InputError(
                f"Glow needs {MIN_PICTURES} or more images of {MIN_PIXELS} or more pixels, "
                f'and {name} has {len(self.rows)} of {len(side.columns)}. Use flow="auto".'
            )
        return Layout(list(range(len(side.columns))))

    def _read(self, name: str, layout: Layout) -> Features:
        side = self.sample.sides[name]
        reader = Reader(layout, side)
        whole = len(self.rows) == len(side.values)
        values = reader.read(side.values if whole else side.values[self.rows], self._rng)
        pixels = len(side.shape) > 1 and layout.is_wide
        picture = side.values[0].reshape(*side.shape[:2], -1) if pixels else None
        return Features(values, layout.levels, origin=Origin(reader, picture=picture))

    def _picture(self, name: str) -> Features:
        """Every pixel, as Glow reads them."""
        side = self.sample.sides[name]
        every = self._read(name, Layout(list(range(len(side.columns)))))
        picture = side.values[0].reshape(*side.shape[:2], -1)
        every = _noted(every, picture=picture, is_wide=True, has_density=False)
        return dataclasses.replace(every, image=picture.shape)

    def _side(self, name: str, layout: Layout) -> Features:
        if self._is_glow(name):
            return self._picture(name)
        features = self._fenced(name, self._read(name, layout))
        if name == "given":
            return features.through(features.lift(features.marginal_maps(1.0)[0]))
        choice = self._choices[name]
        assert features.origin is not None
        is_thin = functools.partial(manifold.is_thin, features.numbers)
        has_density = choice == "auto" and not (
            features.origin.pixels
            or features.size > max(len(self.rows) / _ROWS_PER_COLUMN, 4)
            or (layout.is_wide and (not self._settings.all_is_ours or "given" in self.sample.sides))
            or is_thin()
        )
        is_wide = features.size > 1 and (layout.is_wide or not has_density)
        if choice == "injective":
            is_wide = features.size > 1
            has_density = not is_wide
        elif choice != "auto":
            is_wide, has_density = False, True
            self.unencoded += [name] * is_thin()
        facts = {"is_wide": is_wide, "has_density": has_density or not is_wide}
        features = _noted(features, **facts)
        if features.is_block:
            return _noted(features, as_picture=functools.partial(self._picture, name))
        return _noted(features, exact=functools.cache(lambda: self._exact(name, facts)))

    def _exact(self, name: str, facts: dict[str, bool]) -> Features:
        side, layout = self.sample.sides[name], self.sample.layouts[name]
        used = sorted([*layout.used, *layout.combinations])
        columns = [Column.of_side(side, place, self.rows) for place in used]
        return _noted(self._read(name, Layout(used)), columns=columns, **facts)

    def _fenced(self, name: str, features: Features) -> Features:
        side = self.sample.sides[name]
        found = features.size and len(side.shape) == 1 and warps.fences(features.numbers)
        if not found:
            return features
        assert features.origin is not None
        numbers = features.origin.reader.layout.numbers
        names = listed([side.columns[numbers[place]] for place in found[1]])
        text = f"In {name}, far outliers were pulled in, in their order: {names}."
        self.notes.append(Notice("outliers", text))
        return features.through(features.lift(found[0]))

    def _conditioned(self) -> Sides:
        """A wide side is left as it is: its code is conditioned instead."""
        folds = self.dealt(self.sample.groups, self._settings)
        plain = {name: self.plain[name] for name in "xy" if not self.plain[name].is_wide}
        found = conditioning.residuals(folds, self.plain["given"], list(plain.values()))
        return {
            name: _noted(residual.side, plain=plain[name])
            for name, residual in zip(plain, found, strict=True)
        }


def _noted(features: Features, **facts: Any) -> Features:
    assert features.origin is not None
    origin = dataclasses.replace(features.origin, **facts)
    return dataclasses.replace(features, origin=origin)
