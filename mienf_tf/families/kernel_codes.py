"""Short codes of wide sides by kernel CCA, with the usual search on the codes.

An encoder's weights are chosen with both sides' training rows, so it keeps the directions that
carry dependence however little they vary. Its input is its own side alone, so on other rows it
can lose information but never invent it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from mienf_tf import flows
from mienf_tf.families import decoder
from mienf_tf.flows.internal import Injective, KernelMap
from mienf_tf.numerics import kernel, kernel_cca, novelty
from mienf_tf.numerics.kernel_cca import Pairs, Space
from mienf_tf.numerics.manifold import MAX_CODE, Manifold
from mienf_tf.preprocessing import conditioning
from mienf_tf.preprocessing.features import Features
from mienf_tf.selection import yardstick
from mienf_tf.selection.candidate import Candidate, Encoding, Layers, bare_model, inputs
from mienf_tf.selection.folds import CrossValidation
from mienf_tf.selection.search import Evaluate, Family, Search, Standing

# Encoders are seldom more precise than a pair with this many nats needs.
_FINEST_PAIR = 5.5
# Kernels to try: how many components they see for each intrinsic dimension, and their width.
_KERNELS = ((3, 1.0), (2, 0.5))
# A kernel must add this much held-out MI, in nats, to replace a simpler basis.
_WORTHWHILE = 0.01
# Coordinates are added for reconstruction's sake until it loses less than this share.
_FAITHFUL = 0.05
# The intrinsic dimension is estimated low, and a curved manifold needs more than it has.
_SPARE_ROOM = 1.4
# Shorter codes are not tried once one has lost this many nats.
_CLEARLY_LESS = 0.1
# A better base may add this share to what a pilot finds.
_HEADROOM = 0.1


def reads(cv: CrossValidation) -> bool:
    return any(side.is_wide for side in cv.sides)


def propose(
    search: Standing, evaluate: Evaluate, *, pilots: Sequence[Family], inner: Sequence[Family]
) -> None:
    """Codes of halving length compete, since a long one can drown the few pairs that matter.

    Each is judged by the `pilots`, and the best goes on to all the `inner` families.
    """
    cv, encoders = search.cv, _Encoders(search.cv)
    length = max(weights.shape[1] for weights in encoders.weights.values())
    if not cv.settings.all_is_ours or cv.given is not None:  # then no bound speaks for a short one
        evaluate(_Coded(encoders, length).candidate(inner))
        return
    tried: dict[Candidate, _Coded] = {}
    while length:
        coded = _Coded(encoders, length)
        evaluate(pilot := coded.candidate(pilots, finish=False))
        tried[pilot] = coded
        # A code can only lose by being cut, unless its length was harming it.
        if yardstick.score(pilot) < max(map(yardstick.score, tried)) - _CLEARLY_LESS:
            break
        length //= 2
    best = max(tried, key=lambda pilot: (pilot is search.best, yardstick.score(pilot)))
    evaluate(
        best,
        then=lambda: evaluate(tried[best].candidate(inner), forced=search.best is best),
        headroom=_HEADROOM * yardstick.score(best),
    )


class _Encoders:
    """The canonical functions of both sides on the `training` rows, strongest first."""

    def __init__(self, cv: CrossValidation) -> None:
        self.cv, self.rng = cv, cv.rng(7)
        self.training = cv.encoder_rows(self.rng)
        values = [side.numbers if side.is_wide else side.one_hot() for side in cv.sides]
        shapes = [
            Manifold(own[self.training], pixels=bool(side.origin and side.origin.pixels))
            for side, own in zip(cv.sides, values, strict=True)
        ]
        self.pairs = self._best_pairs(values, shapes)
        #: For each wide side, the weights of its basis in each coordinate of its code.
        self.weights = {
            place: _code_weights(self.pairs, place, shapes[place], self.training, self.rng)
            for place, side in enumerate(cv.sides)
            if side.is_wide
        }

    def _best_pairs(self, values: list[np.ndarray], shapes: list[Manifold]) -> Pairs:
        cv, training = self.cv, self.training
        sizes = [
            round(shape.dimension * 1.15)
            if side.is_wide and shape.dimension
            else len(shape.variances)
            for side, shape in zip(cv.sides, shapes, strict=True)
        ]
        wanted, draws = int(np.clip(min(sizes), 1, MAX_CODE)), np.sum(~training) / cv.design_effect
        centres = min(cv.settings.effort.centres, int(training.sum()) // 3)
        each = [
            _bases(v[training], s, centres, self.rng) for v, s in zip(values, shapes, strict=True)
        ]
        best = None
        for index, bases in enumerate(zip(*each, strict=True)):
            cv.settings.progress(f"Fitting encoders: basis {index + 1} of {len(_KERNELS) + 1}")
            x, y = (Space(basis, own, training) for basis, own in zip(bases, values, strict=True))
            pairs = kernel_cca.best_pairs(x, y, training, draws, wanted)
            if best is None or pairs.worth(wanted) > best.worth(wanted) + _WORTHWHILE:
                best = pairs
            elif not len(best.pair_mi) or pairs.worth(wanted) < best.worth(wanted):
                break  # where a wide kernel adds nothing, a narrow one adds only noise
        assert best is not None
        return best


class _Coded:
    """Codes of at most `length` coordinates, and the search on the rows that they never saw."""

    def __init__(self, encoders: _Encoders, length: int) -> None:
        self._encoders, self._length, cv = encoders, length, encoders.cv
        self._flows: list[flows.Flow] = [flows.Chain(), flows.Chain()]
        for place, weights in encoders.weights.items():
            cv = cv.with_side(place, self._encode(place, weights[:, :length]))
        self._all_rows = cv

    def _encode(self, place: int, weights: np.ndarray) -> Features:
        cv, training = self._encoders.cv, self._encoders.training
        side, space = cv.sides[place], self._encoders.pairs.spaces[place]
        encoder = KernelMap.of(space.basis, weights, -space.mean @ weights)
        code = space.centred @ weights
        steps = [side.lift(Injective(encoder))]
        coded = Features(np.hstack([code, side.codes]), side.levels)
        if cv.given is not None:
            regressions = conditioning.Regressions(cv.given.rows(~training), cv.settings.seed)
            steps.append(regressions.residual_flow(coded.rows(~training), cv.design_effect))
            coded = coded.through(steps[-1], cv.given)
        self._flows[place] = flows.Chain(steps)
        return coded

    def candidate(self, families: Sequence[Family], *, finish: bool = True) -> Candidate:
        search = Search(self._all_rows.subset(~self._encoders.training), families)
        cv, inner = self._encoders.cv, (search.finish() if finish else search).best

        def make(fold: int) -> Layers:
            layers = inner.whole(fold)
            flow_x = flows.Chain([self._flows[0], layers.flow_x])
            flow_y = flows.Chain([self._flows[1], layers.flow_y])
            return dataclasses.replace(layers, flow_x=flow_x, flow_y=flow_y)

        made = Candidate(
            cv,
            cv.raw,
            inner.base,
            f"injective to {self._length} + {inner.flow}",
            make,
            keeps=(inner.keeps[0] and not cv.x.is_wide, inner.keeps[1] and not cv.y.is_wide),
            trained=inner.trained,
            smooths=inner.smooths,
            usable=~self._encoders.training,
            encoding=lambda: self._encoding(inner, decoder.unrestored(made)),
        )
        return made

    def _encoding(self, inner: Candidate, unrestored: dict[str, float]) -> Encoding:
        """The encoder's own rows read too high, and a share of that is lost signal."""
        pairs, seen = self._encoders.pairs, self._all_rows.subset(self._encoders.training)
        model = bare_model(inner.whole(0), seen.independent_share)
        pmi = model._assess_in_pieces(inputs(seen, seen.raw))[2]
        gap = max(pmi.mean() - np.nanmean(inner.fit(0).pmi), 0.0) * bool(len(pairs.pair_mi))
        return Encoding(
            unrestored, pairs.optimism * gap, pairs.pair_mi.max(initial=0) > _FINEST_PAIR
        )


def _bases(
    values: np.ndarray, shape: Manifold, centres: int, rng: np.random.Generator
) -> Iterator[kernel.Basis]:
    """The components alone, and then with each kernel."""
    linear = kernel.Basis.linear(shape.loc, shape.axes / np.sqrt(shape.total))
    yield linear
    dimension = shape.dimension or min(len(shape.variances), 8)
    for seen_per_dimension, width in _KERNELS:
        seen = min(round(seen_per_dimension * dimension), len(shape.variances))
        # Half-way to white: small components tell rows apart, but they are also the rough ones.
        view = shape.axes[:, :seen] / shape.variances[:seen] ** 0.25
        count = min(centres, 40 * seen**2)
        metric = np.full((count, seen), 1 / (np.sum(shape.variances[:seen] ** 0.5) * width**2))
        yield linear.with_bumps(values, view, metric, rng)


def _code_weights(
    pairs: Pairs, index: int, shape: Manifold, training: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    space, directions = pairs.spaces[index], pairs.directions[index]
    directions = np.pad(directions, [(0, len(space.variances) - len(directions)), (0, 0)])
    functions = space.white[training] @ directions
    spread = functions.std(axis=0)
    kept = novelty.novel(functions / spread, pairs.pair_mi, shape.dimension, rng)
    code = (functions / spread)[:, kept]
    weights = space.whitening @ (directions / spread)[:, kept]
    # The linear features come first in every basis, and are the components over √total.
    leading = shape.components[:, : min(max(shape.signal, 2), 4 * MAX_CODE)]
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
    return weights
