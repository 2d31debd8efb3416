"""Each fold's encoders of wide sides, by kernel CCA.

An encoder's weights are chosen with both sides' training rows, so it keeps the directions that
carry dependence however little they vary. Its input is its own side alone, so on other rows it
can lose information but never invent it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import numpy as np

from mienf_tf.data.rows import FOLDS
from mienf_tf.numerics import kernel, kernel_cca, novelty
from mienf_tf.numerics.kernel_cca import Pairs, Space
from mienf_tf.numerics.manifold import MAX_CODE, Manifold
from mienf_tf.scorers.regressions import KernelMap
from mienf_tf.search.folds import CrossValidation

# Kernels to try: how many components they see for each intrinsic dimension, and their width.
_KERNELS = ((3, 1.0), (2, 0.5))
# A kernel must add this much held-out MI, in nats, to replace a simpler basis.
_WORTHWHILE = 0.01
# Coordinates are added for reconstruction's sake until it loses less than this share.
_FAITHFUL = 0.05
# They are sought among so many components.
_RESTORED = 4 * MAX_CODE
# The intrinsic dimension is estimated low, and a curved manifold needs more than it has.
_SPARE_ROOM = 1.4


@dataclasses.dataclass(frozen=True)
class Code:
    """One side's code. `values` has each row's, from the fold that held it out."""

    basis: kernel.Basis
    mean: np.ndarray
    #: For each fold, the weights of the centred basis in each coordinate.
    weights: list[np.ndarray]
    values: np.ndarray

    @classmethod
    def of(cls, space: Space, weights: list[np.ndarray], held_out: list[np.ndarray]) -> Code:
        values = np.empty((len(space.centred), weights[0].shape[1]))
        for of_fold, rows in zip(weights, held_out, strict=True):
            values[rows] = space.centred[rows] @ of_fold
        return cls(space.basis, space.mean, weights, values)

    def encoder(self, fold: int, length: int) -> KernelMap:
        weights = self.weights[fold][:, :length]
        return KernelMap(self.basis, weights, -self.mean @ weights)


class Encoders:
    """Each fold's canonical functions, strongest first. The `training` rows choose their form.

    It keeps none of the rows' features, which may take gigabytes.
    """

    def __init__(self, cv: CrossValidation, centres: int) -> None:
        self.cv, self.rng = cv, cv.rng(7)
        self.training = cv.encoder_rows(self.rng)
        values = [side.numbers if side.is_wide else side.one_hot() for side in cv.sides]
        shapes = [
            Manifold(of_side[self.training], pixels=bool(side.origin and side.origin.pixels))
            for side, of_side in zip(cv.sides, values, strict=True)
        ]
        most = min(cv.settings.effort.centres, int(self.training.sum()) // 3)
        pairs = self._best_pairs(values, shapes, min(centres, most))
        self.pair_mi, self.optimism = pairs.pair_mi, pairs.optimism
        used = max(len(space.basis.centres) for space in pairs.spaces)
        freedom = max(shrink.sum() for shrink in pairs.shrinks)
        #: Whether more centres are to be had, and the ridge leaves most of the present ones free.
        self.lacks_centres = used == centres < most and freedom > centres / 2
        held_out = [cv.held_out(fold) for fold in range(FOLDS)]
        refits = (
            list(kernel_cca.refitted(pairs, self.training, held_out)) if len(self.pair_mi) else []
        )
        #: For each wide side: the functions that repeat no earlier one, and then what restores it.
        self.chart: dict[int, Code] = {}
        #: The canonical functions as they come.
        self.functions: dict[int, Code] = {}
        #: How many of a chart's coordinates are canonical functions.
        self.novel = 0
        for place in (place for place, side in enumerate(cv.sides) if side.is_wide):
            space, first = pairs.spaces[place], _weights(pairs, place)
            kept, restoring = _chart(pairs, place, first, shapes[place], self.training, self.rng)
            each = [
                _aligned(space, refit[place], first, ~rows)
                for refit, rows in zip(refits, held_out, strict=False)
            ] or [first] * FOLDS
            self.functions[place] = Code.of(space, each, held_out)
            charts = [np.hstack([of_fold[:, kept], restoring]) for of_fold in each]
            self.chart[place] = Code.of(space, charts, held_out)
            self.novel = max(self.novel, len(kept))
        self.length = max(code.values.shape[1] for code in self.chart.values())

    def _best_pairs(self, values: list[np.ndarray], shapes: list[Manifold], centres: int) -> Pairs:
        cv, training = self.cv, self.training
        sizes = [
            round(shape.dimension * 1.15)
            if side.is_wide and shape.dimension
            else len(shape.variances)
            for side, shape in zip(cv.sides, shapes, strict=True)
        ]
        wanted, draws = int(np.clip(min(sizes), 1, MAX_CODE)), np.sum(~training) / cv.design_effect

        def pairs_of(bases: Iterable[kernel.Basis]) -> Pairs:
            x, y = (
                Space(basis, of_side, training)
                for basis, of_side in zip(bases, values, strict=True)
            )
            return kernel_cca.best_pairs(x, y, training, draws, wanted)

        cv.settings.clock.tick("Fitting encoders: linear")
        best = pairs_of(_linear(shape) for shape in shapes)
        # A kernel is added to the components that the linear fit had a use for.
        used = [max(len(shrink), _RESTORED) for shrink in best.shrinks]
        for index, form in enumerate(_KERNELS):
            cv.settings.clock.tick(f"Fitting encoders: kernel {index + 1} of {len(_KERNELS)}")
            pairs = pairs_of(
                _with_kernel(of_side[training], shape, count, centres, form, self.rng)
                for of_side, shape, count in zip(values, shapes, used, strict=True)
            )
            if pairs.worth(wanted) > best.worth(wanted) + _WORTHWHILE:
                best = pairs
            elif not len(best.pair_mi) or pairs.worth(wanted) < best.worth(wanted):
                break  # where a wide kernel adds nothing, a narrow one adds only noise
        return best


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


def _linear(shape: Manifold, components: int | None = None) -> kernel.Basis:
    return kernel.Basis.linear(shape.loc, shape.axes[:, :components] / np.sqrt(shape.total))


def _with_kernel(
    values: np.ndarray,
    shape: Manifold,
    components: int,
    centres: int,
    form: tuple[int, float],
    rng: np.random.Generator,
) -> kernel.Basis:
    seen_per_dimension, width = form
    dimension = shape.dimension or min(len(shape.variances), 8)
    seen = min(round(seen_per_dimension * dimension), len(shape.variances))
    # Half-way to white: small components tell rows apart, but they are also the rough ones.
    view = shape.axes[:, :seen] / shape.variances[:seen] ** 0.25
    count = min(centres, 40 * seen**2)
    metric = np.full((count, seen), 1 / (np.sum(shape.variances[:seen] ** 0.5) * width**2))
    return _linear(shape, components).with_bumps(values, view, metric, rng)


def _weights(pairs: Pairs, place: int) -> np.ndarray:
    """Of a basis in its canonical functions, which get a spread of 1 on the training rows."""
    directions = pairs.directions[place] / np.linalg.norm(pairs.directions[place], axis=0)
    return pairs.spaces[place].whitening[:, : len(directions)] @ directions


def _chart(
    pairs: Pairs,
    place: int,
    canonical: np.ndarray,
    shape: Manifold,
    training: np.ndarray,
    rng: np.random.Generator,
) -> tuple[list[int], np.ndarray]:
    """Which canonical functions to keep, and the weights of coordinates that restore the rest."""
    functions = (pairs.spaces[place].centred @ canonical)[training]
    kept = novelty.novel(functions, pairs.pair_mi, shape.dimension, rng)
    code, weights = functions[:, kept], canonical[:, :0]
    # The linear features come first in every basis, and are the components over √total.
    leading = shape.components[:, : min(max(shape.signal, 2), _RESTORED)]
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
