"""Each fold's encoders of wide sides, by kernel CCA.

An encoder's weights are chosen with both sides' training rows, so it keeps the directions that
carry dependence however little they vary. Its input is its own side alone, so on other rows it
can lose information but never invent it.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.families import kernel_forms
from mienf_tf.engine.families.kernel_forms import Form, Reading
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.numerics import kernel, kernel_cca, novelty
from mienf_tf.numerics.kernel_cca import Pairs, Space
from mienf_tf.numerics.manifold import MAX_CODE
from mienf_tf.options import Stream
from mienf_tf.scorers.maps import Chain, Map
from mienf_tf.scorers.regressions import KernelMap

# Coordinates are added for reconstruction's sake until it loses less than this share.
_FAITHFUL = 0.05
# So many rows show which those are.
_RESTORED_ROWS = 1500
# The intrinsic dimension is estimated low, and a curved manifold needs more than it has.
_SPARE_ROOM = 1.4
#: Besides each fold's encoder there is one from a quarter of the rows, for the learning curve.
QUARTER = Split(0, halvings=2)
_SPLITS = [*map(Split, range(limits.FOLDS)), QUARTER]


@dataclasses.dataclass(frozen=True)
class Code:
    """One side's code. `values` has each row's, from the fold that held it out."""

    front: Map
    basis: kernel.Basis
    mean: np.ndarray
    #: For each split, the weights of the centred basis in each coordinate.
    weights: dict[Split, np.ndarray]
    values: np.ndarray

    @classmethod
    def of(
        cls, front: Map, space: Space, weights: dict[Split, np.ndarray], folds: np.ndarray
    ) -> Code:
        values = np.zeros((len(folds), weights[QUARTER].shape[1]))
        for fold in range(limits.FOLDS):
            rows = np.maximum(folds, 0) == fold  # some rows may never be held out
            values[rows] = space.centred[rows] @ weights[Split(fold)]
        return cls(front, space.basis, space.mean, weights, values)

    def encoder(self, split: Split, length: int) -> Map:
        weights = self.weights[split][:, :length]
        return Chain([self.front, KernelMap(self.basis, weights, -self.mean @ weights)])


class Encoders:
    """Each fold's canonical functions, strongest first, in the given `form` or else the best.

    It keeps none of the rows' features, which may take gigabytes.
    """

    def __init__(self, cv: CrossValidation, centres: int, form: Form | None = None) -> None:
        self.cv, rng = cv, cv.rng(Stream.ENCODER_ROWS)
        training = cv.encoder_rows(rng)
        most = min(cv.settings.effort.centres, int(training.sum()) // 3)
        if form is None:
            form, pairs = kernel_forms.best(cv, training, min(centres, most))
        else:
            pairs = form.fit(cv, training, min(centres, most))
        self.form, self.pair_mi = form, pairs.pair_mi
        used = max(len(space.basis.centres) for space in pairs.spaces)
        freedom = max(shrink.sum() for shrink in pairs.shrinks)
        #: Whether more centres are to be had, and the ridge leaves most of the present ones free.
        self.lacks_centres = used == centres < most and freedom > centres / 2
        rows = [cv.training(split) for split in _SPLITS]
        refits = kernel_cca.refitted(pairs, training, [~seen for seen in rows])
        directions = dict(zip(_SPLITS, refits, strict=True)) if len(self.pair_mi) else {}
        #: For each wide side: the functions that repeat no earlier one, and then what restores it.
        self.chart: dict[int, Code] = {}
        #: The canonical functions as they come.
        self.functions: dict[int, Code] = {}
        #: How many of a chart's coordinates are canonical functions.
        self.novel = 0
        for place in (place for place, side in enumerate(cv.sides) if side.is_wide):
            reading, space, first = form.readings[place], pairs.spaces[place], pairs.weights(place)
            kept, restoring = _chart(pairs, place, first, reading, training, rng)
            each = {
                split: _aligned(space, directions[split][place], first, seen)
                if directions
                else first
                for split, seen in zip(_SPLITS, rows, strict=True)
            }
            charts = {split: np.hstack([w[:, kept], restoring]) for split, w in each.items()}
            self.functions[place] = Code.of(reading.front, space, each, cv.fold)
            self.chart[place] = Code.of(reading.front, space, charts, cv.fold)
            del space.centred  # before the other side's takes as much memory again
            self.novel = max(self.novel, len(kept))
        self.length = max(code.values.shape[1] for code in self.chart.values())


def _aligned(
    space: Space, directions: np.ndarray, like: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The weights of those mixes of `directions` that come nearest to the code of `like`.

    Canonical functions of like strength come in any rotation, and one base must read all folds.
    """
    weights = space.whitening[:, : len(directions)] @ directions
    functions, code = np.split(
        (space.centred @ np.hstack([weights, like]))[rows], [weights.shape[1]], 1
    )
    spread = functions.std(axis=0)
    return weights / spread @ np.linalg.lstsq(functions / spread, code, rcond=None)[0]


def _chart(
    pairs: Pairs,
    place: int,
    canonical: np.ndarray,
    reading: Reading,
    training: np.ndarray,
    rng: np.random.Generator,
) -> tuple[list[int], np.ndarray]:
    """Which canonical functions to keep, and the weights of coordinates that restore the rest."""
    shape, functions = reading.shape, pairs.spaces[place].centred @ canonical
    kept = novelty.novel(functions, training, pairs.pair_mi, shape.dimension, rng)
    probed = np.flatnonzero(training)[:: -(-int(training.sum()) // _RESTORED_ROWS)]
    code, weights = functions[probed][:, kept], np.empty((len(canonical), 0))
    # The linear features come first in every basis, and are the components over √total.
    count = min(max(shape.signal, 2), kernel_forms.FEWEST_COMPONENTS)
    leading = (reading.values[probed] - shape.loc) @ shape.axes[:, :count]
    room = round(shape.dimension or 0)
    # A full chart of the manifold needs no more: spare coordinates would only make it thin again.
    room = room if len(kept) >= room else round(_SPARE_ROOM * room)
    while code.shape[1] < min(max(room, 1), MAX_CODE):
        left = novelty.unexplained(code, leading, rng)
        if code.shape[1] and np.mean(np.sum(left**2, axis=1)) < _FAITHFUL * shape.total:
            break
        direction = np.linalg.eigh(left.T @ left)[1][:, -1]
        direction /= max(np.std(leading @ direction), 1e-300)
        code = np.column_stack([code, leading @ direction])
        padded = np.pad(direction * np.sqrt(shape.total), (0, len(weights) - len(direction)))
        weights = np.column_stack([weights, padded])
    return kept, weights
