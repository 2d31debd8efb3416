"""Encoders and decoders for wide sides.

An encoder's weights are chosen with both sides' training rows, so it keeps the directions that
carry dependence however little they vary. Its input is its own side alone, so on other rows it
can lose information but never invent it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from mienf_tf.flows._kernel import Injective
from mienf_tf.numerics import kernel
from mienf_tf.numerics import kernel_cca as canonical_functions
from mienf_tf.numerics.kernel_cca import Pairs, Space
from mienf_tf.numerics.manifold import MAX_CODE, Manifold
from mienf_tf.selection.folds import Features
from mienf_tf.settings import Settings

# Kernels to try: how many components they see for each intrinsic dimension, and their width.
_KERNELS = ((3, 1.0), (2, 0.5))
# A kernel must add this much held-out MI, in nats, to replace a simpler basis.
_WORTHWHILE = 0.01
# A function with less than this share of its variance its own only repeats earlier ones.
_NOVELTY = 0.35
# Once the code spans the manifold, a pair this much weaker than the last is a noisy repeat.
_FADED = 0.4
# Coordinates are added for reconstruction's sake until it loses less than this share.
_FAITHFUL = 0.05
# The intrinsic dimension is estimated low, and a curved manifold needs more than it has.
_SPARE_ROOM = 1.4
_DECODER_CENTRES, _DECODER_VALUES = 500, 20_000_000


@dataclasses.dataclass(frozen=True)
class Encoders:
    """For each wide side its flow, and the share of held-out variance that it fails to restore."""

    flows: dict[str, Injective]
    lost: dict[str, float]
    optimism: float
    strongest_pair: float


def fit(
    sides: dict[str, Features],
    wide: dict[str, bool],
    training: np.ndarray,
    draws: float,
    settings: Settings,
) -> Encoders:
    """Encodes the numbers of the sides in `wide`, whose values say whether they are pixels."""
    rng = np.random.default_rng([settings.seed, 7])
    values = {name: s.numbers if name in wide else kernel.one_hot(s) for name, s in sides.items()}
    shapes = {
        name: Manifold(v[training], pixels=wide.get(name, False)) for name, v in values.items()
    }
    sizes = [
        round(shape.dimension * 1.15) if name in wide and shape.dimension else len(shape.variances)
        for name, shape in shapes.items()
    ]
    wanted = int(np.clip(min(sizes), 1, MAX_CODE))
    centres = min(settings.effort.centres, int(training.sum()) // 3)
    families = [_bases(values[name][training], shapes[name], centres, rng) for name in sides]
    best = None
    for index, bases in enumerate(zip(*families, strict=True)):
        settings.progress(f"Fitting encoders: basis {index + 1} of {len(_KERNELS) + 1}")
        x, y = (Space(b, v, training) for b, v in zip(bases, values.values(), strict=True))
        pairs = canonical_functions.best_pairs(x, y, training, draws, wanted)
        if best is None or settings.agreed(pairs.worth(wanted) > best.worth(wanted) + _WORTHWHILE):
            best = pairs
        elif settings.agreed(not len(best.pair_mi) or pairs.worth(wanted) < best.worth(wanted)):
            break  # where a wide kernel adds nothing, a narrow one adds only noise
    assert best is not None
    flows, lost = {}, {}
    for index, name in enumerate(sides):
        if name in wide:
            settings.progress(f"Fitting the decoder of {name}")
            flows[name], lost[name] = _injective(
                best, index, values[name], shapes[name], training, rng
            )
    return Encoders(flows, lost, best.optimism, float(best.pair_mi.max(initial=0)))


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


def _unexplained(code: np.ndarray, targets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """What is left of `targets` after a smooth regression on the code."""
    if not code.shape[1]:
        return targets - targets.mean(axis=0)
    basis = kernel.smooth_basis(code, min(60 * code.shape[1], 300, len(code) // 4), rng)
    return kernel.Ridge(basis(code)).fit(targets).errors


def _injective(
    pairs: Pairs,
    index: int,
    values: np.ndarray,
    shape: Manifold,
    training: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Injective, float]:
    space, directions = pairs.spaces[index], pairs.directions[index]
    directions = np.pad(directions, [(0, len(space.variances) - len(directions)), (0, 0)])
    functions = space.white[training] @ directions
    spread = functions.std(axis=0)
    kept = _novel(functions / spread, pairs.pair_mi, shape.dimension, rng)
    code = (functions / spread)[:, kept]
    weights = space.whitening @ (directions / spread)[:, kept]
    # The linear features come first in every basis, and are the components over √total.
    leading = shape.components[:, : min(max(shape.signal, 2), 4 * MAX_CODE)]
    room = round(shape.dimension or 0)
    # A full chart of the manifold needs no more: spare coordinates would only make it thin again.
    room = room if len(kept) >= room else round(_SPARE_ROOM * room)
    while code.shape[1] < min(max(room, 1), MAX_CODE):
        left = _unexplained(code, leading, rng)
        if code.shape[1] and np.mean(np.sum(left**2, axis=1)) < _FAITHFUL * shape.total:
            break
        direction = np.linalg.eigh(left.T @ left)[1][:, -1]
        direction /= max(np.std(leading @ direction), 1e-300)
        code = np.column_stack([code, leading @ direction])
        padded = np.pad(direction * np.sqrt(shape.total), (0, len(weights) - len(direction)))
        weights = np.column_stack([weights, padded])
    encoder = space.basis.layer(weights, -space.mean @ weights)
    count = min(_DECODER_CENTRES, len(code) // 4, _DECODER_VALUES // values.shape[1])
    basis = kernel.smooth_basis(code, count, rng, width=0.6)
    decoded = kernel.Ridge(basis(code)).fit(values[training])
    flow = Injective(encoder, basis.layer(decoded.weights, decoded.bias))
    flow.build((None, values.shape[1]))
    judged = values[~training]
    missed = np.sum(((flow.reconstruct(judged).numpy() - judged) / shape.scale) ** 2)
    return flow, float(
        min(missed / max(np.sum(((judged - shape.loc) / shape.scale) ** 2), 1e-300), 1)
    )


def _novel(
    functions: np.ndarray, pair_mi: np.ndarray, dimension: float | None, rng: np.random.Generator
) -> list[int]:
    """Leaves out functions of earlier functions: a square is correlated too, and adds no MI."""
    functions = np.clip(functions[:3000], -4, 4)
    kept: list[int] = []
    waiting = list(range(functions.shape[1]))
    while waiting and len(kept) < MAX_CODE:
        left = _unexplained(functions[:, kept], functions[:, waiting], rng)
        share = np.mean(left**2, axis=0) / functions[:, waiting].var(axis=0)
        waiting = [column for column, own in zip(waiting, share, strict=True) if own > _NOVELTY]
        charted = dimension is not None and len(kept) >= dimension - 0.5
        if waiting and kept and charted and pair_mi[waiting[0]] < _FADED * pair_mi[kept[-1]]:
            break
        kept += waiting[:1]
        waiting = waiting[1:]
    return kept
