"""Glow by the paper's likelihood, with its last linear map and its base refitted in closed form.

Gradient steps carry a base's MI too slowly to follow the data, and clean images have directions
so empty that they rule the loss. So Glow trains on noisy pixels, and CCA then pairs its latents.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy import linalg

from mienf_tf import bases, flows
from mienf_tf.families import couplings, named
from mienf_tf.numerics import cca, kernel, kernel_cca, novelty
from mienf_tf.numerics.manifold import Manifold
from mienf_tf.preprocessing.features import transformed
from mienf_tf.selection import yardstick
from mienf_tf.selection.candidate import Candidate, Layers, bare_model, inputs
from mienf_tf.selection.folds import CrossValidation
from mienf_tf.selection.search import Evaluate, Standing
from mienf_tf.training.schedule import Job, Plan

# The pixel noise of each stage, as a share of the pixels' spread.
_NOISES = (0.3, 0.1)
# A step on images costs about as much as this many on a table.
_STEP_COST, _BATCH_ROWS, _RATE = 10, 64, 2e-3
# While it trains, only so many of the deepest latents are paired, from this many nats.
_DEEPEST, _FIRST_MI = 4, 0.1
# Below this share of the largest variance, a direction holds float32's rounding.
_ROUNDING = 1e-10


def reads(cv: CrossValidation) -> bool:
    plain = cv.settings.base in ("auto", "tridiagonal") and not cv.has_labels
    return plain and cv.has_density and bool(cv.x.image or cv.y.image)


def _train(cv: CrossValidation, rows: np.ndarray) -> Layers:
    layers, rng = named.untrained(cv, bases.Tridiagonal()), cv.rng(23)
    model, curves, trouble = bare_model(layers), [], None
    for stage, noise in enumerate(_NOISES):
        data = inputs(cv, cv.raw)
        for name, side in zip("xy", cv.sides, strict=True):
            if side.image:
                spread = noise * side.values.var(axis=0).mean() ** 0.5
                data[name] = data[name] + rng.normal(0, spread, data[name].shape)
        if not stage:
            model._adapt(
                {name: values[rows][:: 1 + cv.rows // 5000] for name, values in data.items()}
            )
            deepest = np.arange(layers.base.log_mi.shape[0]) < _DEEPEST
            layers.base.log_mi.assign(np.log(np.where(deepest, _FIRST_MI, cca.NO_MI)))
        steps = cv.settings.effort.steps // _STEP_COST
        plan = Plan(
            f"glow, noise {noise}", steps, _RATE, cv.settings.seed, _BATCH_ROWS, steps // 10
        )
        judging = np.flatnonzero(~rows)[: 8 * _BATCH_ROWS]
        outcome = cv.settings.train(Job(model, data, np.flatnonzero(rows), judging, plan))
        curves.append(outcome.curve + np.array([stage * steps, 0, 0]))
        trouble = trouble or (outcome.trouble == "diverged" and outcome.trouble) or None
    return Layers(
        layers.flow_x, layers.flow_y, layers.base, curve=np.vstack(curves), trouble=trouble
    )


def _completed(latents: np.ndarray, paired: np.ndarray) -> flows.Flow:
    """An invertible map whose first outputs are `paired`, and whose others are white."""
    covariance = np.atleast_2d(np.cov(latents.T))
    covariance += _ROUNDING * np.trace(covariance) * np.eye(len(covariance))
    rest = linalg.null_space((covariance @ paired).T)
    variances, axes = np.linalg.eigh(rest.T @ covariance @ rest)
    return flows.Linear._at(
        np.hstack([paired, rest @ axes / np.sqrt(variances)]), latents.mean(axis=0)
    )


def propose(search: Standing, evaluate: Evaluate) -> None:
    """Pairs are added for as long as the held-out bound grows."""
    cv = search.cv
    rows = cv.encoder_rows(cv.rng(7))
    trained = _train(cv, rows)
    fronts = trained.flow_x, trained.flow_y
    latents = [transformed(f, side.values)[0] for f, side in zip(fronts, cv.sides, strict=True)]
    latents = [own.astype(float) for own in latents]
    spaces = [
        kernel_cca.Space(
            kernel.Basis.linear(own[rows].mean(axis=0), np.eye(own.shape[1])), own, rows
        )
        for own in latents
    ]
    sizes = [Manifold(s.numbers[rows], pixels=bool(s.image)).dimension or s.size for s in cv.sides]
    wanted = int(np.clip(round(min(sizes)), 1, kernel_cca.MAX_CODE))
    pairs = kernel_cca.best_pairs(
        spaces[0], spaces[1], rows, np.sum(~rows) / cv.design_effect, wanted
    )
    weights = [s.whitening[:, : len(d)] @ d for s, d in zip(spaces, pairs.directions, strict=True)]
    functions = spaces[0].centred[rows] @ weights[0]
    kept = novelty.novel(functions / functions.std(axis=0), pairs.pair_mi, None, cv.rng(24))

    def make(count: int, fold: int) -> Layers:
        seen, chosen = cv.training(fold) & ~rows, [own[:, kept[:count]] for own in weights]
        pair_mi = np.full(min(cv.x.size, cv.y.size), cca.NO_MI)
        if count:
            found = cca.canonical(*(z[seen] @ w for z, w in zip(latents, chosen, strict=True)))
            chosen, pair_mi[:count] = (
                [chosen[0] @ found.to_x, chosen[1] @ found.to_y],
                found.pair_mi,
            )
        flow_x, flow_y = (
            flows.Chain([front, _completed(own[seen | rows], paired)])
            for front, own, paired in zip(fronts, latents, chosen, strict=True)
        )
        base = bases.Tridiagonal()._started_at(log_mi=np.log(pair_mi))
        unseen = 3 * np.sqrt(cv.x.size * cv.y.size) / cv.draws
        return Layers(
            flow_x,
            flow_y,
            base,
            detection_limit=unseen,
            curve=trained.curve,
            trouble=trained.trouble,
        )

    name, best = couplings.name_of(named.choices(cv)), -np.inf
    for count in range(bool(kept), len(kept) + 1):
        flow = f"{name} + linear, {count} paired"
        candidate = Candidate(
            cv,
            cv.raw,
            "tridiagonal",
            flow,
            functools.partial(make, count),
            trained=True,
            usable=~rows,
        )
        if (score := yardstick.score(candidate)) < best:
            return
        best = score
        evaluate(candidate, forced=True)
