"""Glow by the paper's likelihood, with its last linear map and its base refitted in closed form.

Gradient steps carry a base's MI too slowly to follow the data, and clean images have directions
so empty that they rule the loss. So Glow trains on noisy pixels, and CCA then pairs its latents.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from mienf_tf.families import named
from mienf_tf.inference.interval import Overfitting
from mienf_tf.numerics import cca, kernel, kernel_cca, novelty
from mienf_tf.numerics.manifold import Manifold
from mienf_tf.scorers.densities import Tridiagonal
from mienf_tf.scorers.maps import Linear, Map
from mienf_tf.scorers.scorer import Scorer
from mienf_tf.search import comparison
from mienf_tf.search.candidate import Candidate
from mienf_tf.search.folds import CrossValidation, Split
from mienf_tf.search.queue import Cost, Offer

# The pixel noise of each stage, as a share of the pixels' spread.
_NOISES = (0.3, 0.1)
# A step on images costs about as much as this many on a table.
_STEP_COST, _BATCH_ROWS, _RATE = 10, 64, 2e-3
# While it trains, only so many of the deepest latents are paired, from this many nats.
_DEEPEST, _FIRST_MI = 4, 0.1
# Below this share of the largest variance, a direction holds float32's rounding.
_ROUNDING = 1e-10


def offers(cv: CrossValidation) -> Iterator[Offer]:
    plain = cv.settings.base in ("auto", "tridiagonal") and not cv.has_labels
    if plain and cv.has_density and (cv.x.image or cv.y.image):
        yield Offer(Cost(0.0, 60.0), lambda _: _candidate(cv))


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
            model._adapt(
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


def _candidate(cv: CrossValidation) -> Candidate | None:
    """Pairs are added for as long as the held-out bound grows."""
    rows = cv.encoder_rows(cv.rng(7))
    fronts, history, trouble, name = _train(cv, rows)
    latents = [
        front.in_pieces(side.values)[0] for front, side in zip(fronts, cv.sides, strict=True)
    ]
    spaces = [
        kernel_cca.Space(kernel.Basis.linear(z[rows].mean(axis=0), np.eye(z.shape[1])), z, rows)
        for z in latents
    ]
    sizes = [Manifold(s.numbers[rows], pixels=bool(s.image)).dimension or s.size for s in cv.sides]
    wanted = int(np.clip(round(min(sizes)), 1, kernel_cca.MAX_CODE))
    pairs = kernel_cca.best_pairs(
        spaces[0], spaces[1], rows, np.sum(~rows) / cv.design_effect, wanted
    )
    weights = [s.whitening[:, : len(d)] @ d for s, d in zip(spaces, pairs.directions, strict=True)]
    functions = spaces[0].centred[rows] @ weights[0]
    kept = novelty.novel(functions / functions.std(axis=0), pairs.pair_mi, None, cv.rng(24))

    judged = dataclasses.replace(cv, fold=np.where(rows, -1, cv.fold))

    def make(count: int, split: Split) -> Scorer:
        seen, chosen = judged.training(split), [side[:, kept[:count]] for side in weights]
        pair_mi = np.full(min(cv.x.size, cv.y.size), cca.NO_MI)
        if count:
            drawn = cv.resampled(seen)
            found = cca.canonical(*(z[drawn] @ w for z, w in zip(latents, chosen, strict=True)))
            chosen, pair_mi[:count] = (
                [chosen[0] @ found.to_x, chosen[1] @ found.to_y],
                found.pair_mi,
            )
        map_x, map_y = (_completed(z[seen | rows], w) for z, w in zip(latents, chosen, strict=True))
        density = Tridiagonal(pair_mi, cv.x.size, cv.y.size)
        theory = Overfitting(detection_limit=3 * np.sqrt(cv.x.size * cv.y.size) / cv.draws)
        return Scorer(map_x, map_y, density, "tridiagonal", theory, history, trouble).behind(fronts)

    best = None
    for count in range(bool(kept), len(kept) + 1):
        flow = f"{name} + linear, {count} paired"
        candidate = Candidate(judged, cv.raw, flow, functools.partial(make, count))
        if best and comparison.score(candidate) < comparison.score(best):
            break
        best = candidate
    return best
