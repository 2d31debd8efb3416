"""Glow by the paper's likelihood, with its last linear map and its base refitted in closed form.

Gradient steps carry a base's MI too slowly to follow the data, and clean images have directions
so empty that they rule the loss. So Glow trains on noisy pixels, and CCA then pairs its latents.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from mienf_tf.families import named
from mienf_tf.numerics import cca, kernel, kernel_cca, novelty
from mienf_tf.numerics.manifold import Manifold
from mienf_tf.prediction.folds import Split
from mienf_tf.preprocessing.features import Features
from mienf_tf.scorers.densities import Product, Tridiagonal
from mienf_tf.scorers.maps import Blocks, Chain, Linear, Map
from mienf_tf.scorers.scorer import Scorer
from mienf_tf.search import comparison
from mienf_tf.search.candidate import Candidate, Cost, Family, Offer
from mienf_tf.search.folds import CrossValidation
from mienf_tf.search.queue import Search

# The pixel noise of each stage, as a share of the pixels' spread.
_NOISES = (0.3, 0.1)
# A step on images costs about as much as this many on a table.
_STEP_COST, _BATCH_ROWS, _RATE = 10, 64, 2e-3
# While it trains, only so many of the deepest latents are paired, each with this many nats. A
# weak pairing would be drowned by the hundreds of other latents' likelihood.
_DEEPEST, _FIRST_MI = 4, 2.0
# Below this share of the largest variance, a direction holds float32's rounding.
_ROUNDING = 1e-10


def offers(cv: CrossValidation, *, inner: Sequence[Family]) -> Iterator[Offer]:
    """The paired latents get the best base of the `inner` families."""
    plain = cv.settings.base in ("auto", "tridiagonal") and not cv.has_labels
    if plain and cv.has_density and (cv.x.image or cv.y.image):
        yield Offer(Cost(0.0, 60.0), lambda _: _candidate(cv, inner))


def _train(cv: CrossValidation, rows: np.ndarray) -> tuple[list[Map], np.ndarray, str | None, str]:
    """Both flows, the history of their training, any trouble in it, and their name."""
    cv.settings.before_training()
    from mienf_tf import bases
    from mienf_tf.families import flow_training
    from mienf_tf.model.assembly import TrainedMap
    from mienf_tf.training.schedule import Job, Plan

    model, rng = flow_training.untrained(cv, bases.Tridiagonal(), named.choices(cv)), cv.rng(23)
    curves, trouble = [], None
    for stage, noise in enumerate(_NOISES):
        data = flow_training.inputs(cv, cv.raw)
        for name, side in zip("xy", cv.sides, strict=True):
            if side.image:
                spread = noise * side.values.var(axis=0).mean() ** 0.5
                data[name] = data[name] + rng.normal(0, spread, data[name].shape)
        if not stage:
            model.start_from(
                {name: values[rows][:: 1 + cv.rows // 5000] for name, values in data.items()}
            )
            deepest = np.arange(model.base.log_mi.shape[0]) < _DEEPEST
            model.base.log_mi.assign(np.log(np.where(deepest, _FIRST_MI, cca.NO_MI)))
        steps = cv.settings.effort.steps // _STEP_COST
        plan = Plan(
            f"glow, noise {noise}", steps, _RATE, cv.settings.seed, _BATCH_ROWS, steps // 10
        )
        judging = np.flatnonzero(~rows)[: 8 * _BATCH_ROWS]
        outcome = cv.settings.train(Job(model, data, np.flatnonzero(rows), judging, plan))
        curves.append(outcome.curve + np.array([stage * steps, 0, 0]))
        trouble = trouble or (outcome.trouble == "diverged" and outcome.trouble) or None
    maps: list[Map] = [TrainedMap(model.flow_x), TrainedMap(model.flow_y)]
    return maps, np.vstack(curves), trouble, flow_training.name_of(named.choices(cv))


def _completed(latents: np.ndarray, paired: np.ndarray) -> Linear:
    """An invertible map whose first outputs are `paired`, and whose others are white."""
    covariance = np.atleast_2d(np.cov(latents.T))
    covariance += _ROUNDING * np.trace(covariance) * np.eye(len(covariance))
    rest = linalg.null_space((covariance @ paired).T)
    variances, axes = np.linalg.eigh(rest.T @ covariance @ rest)
    return Linear(np.hstack([paired, rest @ axes / np.sqrt(variances)]), latents.mean(axis=0))


def _candidate(cv: CrossValidation, inner: Sequence[Family]) -> Candidate:
    """As many pairs as the sides have dimensions, and more only while the bound vouches for them.

    Further pairs are mostly functions of the first ones, and a base would count their MI again.
    """
    rows = cv.encoder_rows(cv.rng(7))
    fronts, history, trouble, name = _train(cv, rows)
    transform = cv.raw.then(name, *fronts)  # all pairings and folds share one pass through Glow
    latents = [side.values for side in transform.sides]
    dimension = min(
        Manifold(s.numbers[rows], pixels=bool(s.image)).dimension or s.size for s in cv.sides
    )
    wanted = int(np.clip(round(dimension), 1, kernel_cca.MAX_CODE))
    weights = _paired(cv, latents, rows, wanted)
    judged = dataclasses.replace(cv, fold=np.where(rows, -1, cv.fold))
    limit = 3 * np.sqrt(cv.x.size * cv.y.size) / cv.draws

    def candidate(count: int) -> Candidate:
        last = [_completed(z, w[:, :count]) for z, w in zip(latents, weights, strict=True)]
        x, y = (Features(step(z)[0][:, :count]) for step, z in zip(last, latents, strict=True))
        settings = dataclasses.replace(cv.settings, flows=("auto", "auto"))
        paired = Search(dataclasses.replace(judged, x=x, y=y, settings=settings), inner).finish()
        rest = [side.size - count for side in cv.sides]

        def make(split: Split) -> Scorer:
            scorer = paired.best.whole(split.fold)
            if any(rest):
                map_x, map_y = (
                    Blocks([step, Chain()], [count, size]) if size else step
                    for step, size in zip(scorer.maps, rest, strict=True)
                )
                noise = Tridiagonal(np.full(min(rest), cca.NO_MI), *rest)
                density = Product([scorer.density, noise], [(count, count), (rest[0], rest[1])])
                scorer = dataclasses.replace(scorer, map_x=map_x, map_y=map_y, density=density)
            theory = dataclasses.replace(scorer.overfitting, detection_limit=limit)
            scorer = dataclasses.replace(
                scorer, overfitting=theory, history=history, trouble=trouble
            )
            return scorer.behind(last)

        return Candidate(judged, transform, f"{name} + linear, {count} paired", make)

    best = candidate(first := min(wanted, weights[0].shape[1]))
    for count in range(first + 1, weights[0].shape[1] + 1):
        if comparison.bound(best).is_saturated:
            break
        if not comparison.has_higher_bound(longer := candidate(count), best):
            break
        best = longer
    return best


def _paired(
    cv: CrossValidation, latents: list[np.ndarray], rows: np.ndarray, wanted: int
) -> list[np.ndarray]:
    """Each side's weights in the canonical pairs that repeat no earlier one, by ridge CCA."""
    spaces = [
        kernel_cca.Space(kernel.Basis.linear(z[rows].mean(axis=0), np.eye(z.shape[1])), z, rows)
        for z in latents
    ]
    draws = np.sum(~rows) / cv.design_effect
    pairs = kernel_cca.best_pairs(spaces[0], spaces[1], rows, draws, wanted)
    if not len(pairs.pair_mi):  # any one pair will show that there is no dependence
        return [space.whitening[:, :1] for space in spaces]
    weights = [pairs.weights(place) for place in range(2)]
    kept = novelty.novel(spaces[0].centred[rows] @ weights[0], pairs.pair_mi, None, cv.rng(24))
    return [side[:, kept] for side in weights]
