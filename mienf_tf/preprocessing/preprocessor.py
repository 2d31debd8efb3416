"""The fixed flows between a user's raw columns and the features that candidates are fitted on."""

from __future__ import annotations

import dataclasses

import numpy as np

from mienf_tf import flows
from mienf_tf.data.kinds import Layout
from mienf_tf.data.sample import Chunk, Sample
from mienf_tf.errors import InputError
from mienf_tf.families import kernel_codes as encoders
from mienf_tf.flows._columns import Columns
from mienf_tf.model import MIENF
from mienf_tf.notices import Notice, listed
from mienf_tf.numerics import manifold
from mienf_tf.preprocessing import conditioning, warps
from mienf_tf.selection.candidate import Layers
from mienf_tf.selection.folds import FOLDS, CrossValidation, Features, grouped_folds
from mienf_tf.settings import Settings

# Of every five groups of rows, this many fit the encoders, and the rest fit and judge the base.
_ENCODER_PILES = 3
_ROWS_AT_ONCE = 5000
# With fewer rows than this for each of its columns, a side's covariance is too noisy to invert.
_ROWS_PER_COLUMN = 6


class Preprocessor:
    """Reads columns, encodes wide sides and takes out `given`, from the sample's `rows`.

    `cv` holds the features of `cv_rows`: all of `rows`, less the `encoder_rows`.
    """

    def __init__(self, sample: Sample, settings: Settings, rows: np.ndarray | None = None) -> None:
        self.sample, self.settings = sample, settings
        rows = np.arange(sample.rows) if rows is None else rows
        self._rng = np.random.default_rng([settings.seed, 8])
        self._choices = dict(zip("xy", settings.flows, strict=True))
        self._layouts = {name: self._layout(name) for name in sample.sides}
        self._readers = {name: self._reader(name) for name in sample.sides}
        self._later: dict[str, list[flows.Flow]] = {name: [] for name in sample.sides}
        self.encoders: encoders.Encoders | None = None
        self.encoder_rows, self.cv_rows = rows[:0], rows

        sides = self._read(self.raw(rows))
        self.notes = [note for name in list(sides) for note in self._fence(sides, name)]
        if "given" in sides:
            numbers = sides["given"].numbers
            self._append(
                sides,
                "given",
                sides["given"].lift(warps.likeliest(numbers) or warps.affine(numbers)),
            )
        if wide := {n: len(sample.sides[n].shape) > 1 for n in "xy" if self._is_wide(n, sides[n])}:
            training = grouped_folds(sample.groups.labels[rows], FOLDS, self._rng) < _ENCODER_PILES
            self._encode(sides, wide, training)
            self.encoder_rows, self.cv_rows = rows[training], rows[~training]
            sides = {
                n: dataclasses.replace(s, values=s.values[~training]) for n, s in sides.items()
            }
        #: Sides that lie near a manifold, and that the user's choice of flow leaves unencoded.
        self.unencoded = [
            name
            for name, choice in self._choices.items()
            if choice not in ("auto", "injective") and manifold.is_thin(sides[name].numbers)
        ]
        fold = grouped_folds(sample.groups.labels[self.cv_rows], FOLDS, self._rng)
        if len(np.unique(fold)) < FOLDS:
            raise InputError("Too few independent rows are left to hold some out. Collect more.")
        design_effect = sample.groups.design_effect
        #: The features before `given` is taken out of them.
        self.plain = CrossValidation(
            sides["x"], sides["y"], sides.get("given"), fold, design_effect, settings
        )
        self.cv = self.plain
        if "given" in sides:
            settings.progress("Regressing on given")
            for name, flow in zip(
                "xy", conditioning.residual_flows(self.plain, sides["given"]), strict=True
            ):
                self._append(sides, name, flow)
            self.cv = dataclasses.replace(self.plain, x=sides["x"], y=sides["y"])

    def raw(self, rows: np.ndarray) -> Chunk:
        return {name: side.values[rows] for name, side in self.sample.sides.items()}

    def _is_glow(self, name: str) -> bool:
        choice = self._choices.get(name)
        return choice == "glow" or isinstance(choice, flows.Glow)

    def _layout(self, name: str) -> Layout:
        side = self.sample.sides[name]
        if not self._is_glow(name):
            return self.sample.layouts[name]
        if len(side.shape) not in (2, 3) or "given" in self.sample.sides:
            raise InputError(
                f"Glow needs (N, H, W) or (N, H, W, C) images and no `given`, and a row of {name} "
                f'has shape {side.shape}. For one image side, pass flow=("glow", "auto").'
            )
        # Whole-numbered pixels are spread over their cells, or their density would be infinite.
        pixels = list(range(len(side.columns)))
        return Layout(pixels, cells={} if np.any(side.values % 1) else dict.fromkeys(pixels, 1.0))

    def _reader(self, name: str) -> flows.Flow:
        layout, values = self._layouts[name], self.sample.sides[name].values
        if layout.numbers == list(range(values.shape[1])) and not layout.labels:
            return flows.Chain()
        fills = [(column, np.median(self._others(name, column))) for column in layout.atoms]
        return Columns(layout.numbers, list(layout.labels.items()), fills)

    def _others(self, name: str, column: int) -> np.ndarray:
        """A column's values that are not its atoms."""
        values = self.sample.sides[name].values[:, column]
        return values[~np.isin(values, self._layouts[name].labels[column])]

    def _read(self, chunk: Chunk) -> dict[str, Features]:
        """Applies the readers, and replaces ties by noise that carries no information."""
        sides = {}
        for name, raw in chunk.items():
            layout = self._layouts[name]
            values = self._readers[name].transform(raw)[0].numpy()
            for place, column in enumerate(layout.numbers if layout.cells or layout.labels else ()):
                if column in layout.labels:
                    at_atom = np.isin(raw[:, column], layout.labels[column])
                    others = np.sort(self._others(name, column))
                    places = self._rng.random(at_atom.sum()) * (len(others) - 1)
                    values[at_atom, place] = np.interp(places, np.arange(len(others)), others)
                if column in layout.cells:
                    values[:, place] += layout.cells[column] * (self._rng.random(len(raw)) - 0.5)
            image = self.sample.sides[name].shape if self._is_glow(name) else None
            sides[name] = Features(values, layout.levels, image)
        return sides

    def _fence(self, sides: dict[str, Features], name: str) -> list[Notice]:
        side = self.sample.sides[name]
        found = sides[name].size and len(side.shape) == 1 and warps.fences(sides[name].numbers)
        if not found:
            return []
        self._append(sides, name, sides[name].lift(found[0]))
        names = listed([side.columns[self._layouts[name].numbers[place]] for place in found[1]])
        return [
            Notice("outliers", f"In {name}, far outliers were pulled in, in their order: {names}.")
        ]

    def _is_wide(self, name: str, side: Features) -> bool:
        if self._is_glow(name) or side.size < 2:
            return False
        if self._choices[name] == "auto":
            crowded = side.size > max(len(side.values) / _ROWS_PER_COLUMN, 4)
            return crowded or self._layouts[name].needs_encoder or manifold.is_thin(side.numbers)
        return self._choices[name] == "injective"

    def _encode(
        self, sides: dict[str, Features], wide: dict[str, bool], training: np.ndarray
    ) -> None:
        draws = np.count_nonzero(~training) / self.sample.groups.design_effect
        pair = {name: sides[name] for name in "xy"}
        self.encoders = encoders.fit(pair, wide, training, draws, self.settings)
        for name, flow in self.encoders.flows.items():
            self._append(sides, name, sides[name].lift(flow))

    def _append(self, sides: dict[str, Features], name: str, flow: flows.Flow) -> None:
        flow.build((None, sides[name].values.shape[1]))
        self._later[name].append(flow)
        sides[name] = _through(flow, sides[name], sides.get("given"))

    def features(self, chunk: Chunk) -> dict[str, np.ndarray]:
        """Any raw rows, as a candidate's whole model takes them."""
        sides = self._read(chunk)
        for name in sorted(sides):  # `given` comes first
            for flow in self._later[name]:
                sides[name] = _through(flow, sides[name], sides.get("given"))
        return {name: side.shaped for name, side in sides.items()}

    def model(self, parts: Layers) -> MIENF:
        """A candidate's whole layers behind the preprocessor: a model of the user's raw rows."""
        sides = self.sample.sides
        own = {"x": [parts.flow_x], "y": [parts.flow_y], "given": []}
        chains = {n: flows.Chain([self._readers[n], *self._later[n], *own[n]]) for n in sides}
        model = MIENF(
            chains["x"],
            chains["y"],
            parts.base,
            flow_given=chains.get("given"),
            standardize=False,
            independent_share=self.cv.independent_share,
            schema={name: side.schema() for name, side in sides.items()},
        )
        model.build({name: (None, *side.shape) for name, side in sides.items()})
        model.started.assign(1.0)
        return model


def _through(flow: flows.Flow, side: Features, given: Features | None) -> Features:
    pieces = []
    for start in range(0, len(side.values), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        pieces.append(flow.transform(side.values[rows], given.values[rows] if given else None)[0])
    return Features(np.concatenate(pieces), side.levels)
