"""Couplings added to a closed-form fit, and trained together with its base."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from mienf_tf import bases, flows
from mienf_tf.bases.internal import WAKEFUL_MI
from mienf_tf.data import limits
from mienf_tf.layer import Part
from mienf_tf.model import FLOWS
from mienf_tf.preprocessing.features import Features, Transform
from mienf_tf.selection import yardstick
from mienf_tf.selection.candidate import Candidate, Layers, bare_model, inputs
from mienf_tf.selection.folds import FEW_DRAWS, CrossValidation
from mienf_tf.selection.search import Evaluate, Standing
from mienf_tf.training.schedule import Job, Plan

_Part = TypeVar("_Part", bound=Part)
Choice = str | flows.Flow

_RATES = {"rotation": 2e-2, "glow": 1e-3}
_RATE = 5e-3
# Tracing takes time for each weight, and the components of a large mixture are so thin that any
# step of a coupling misses them.
_MAX_BASE_WEIGHTS, _MAX_COMPONENTS = 40, 32
# Spline couplings need about this many rows for each column before they learn more than noise.
_ROWS_PER_COUPLED_COLUMN = 250
# Couplings do not make up a Gaussian's lag of so many nats a column.
_HOPELESS = 1.0


def unbuilt_copy(layer: _Part) -> _Part:
    return type(layer).from_config(copy.deepcopy(layer.get_config()))


def _copy(layer: _Part, shape: tuple[int | None, ...]) -> _Part:
    twin = unbuilt_copy(layer)
    twin.build(shape)
    twin.set_weights(layer.get_weights())
    return twin


def new_flow(choice: Choice, seed: int) -> flows.Flow:
    if isinstance(choice, flows.Flow):
        return unbuilt_copy(choice)
    return FLOWS[choice]() if choice == "linear" else FLOWS[choice](seed=seed)


def name_of(choices: tuple[Choice, Choice]) -> str:
    names = [choice if isinstance(choice, str) else type(choice).__name__ for choice in choices]
    return " / ".join(dict.fromkeys(names))


def trained(
    cv: CrossValidation,
    transform: Transform,
    base: str,
    flow: str,
    choices: tuple[Choice, Choice],
    start: Callable[[int], Layers],
) -> Candidate:
    rate = min(
        _RATES.get(choice, _RATE) if isinstance(choice, str) else _RATE for choice in choices
    )

    def make(fold: int) -> Layers:
        parts, data = start(fold), inputs(cv, transform)
        model = bare_model(parts)
        model.build({name: values.shape for name, values in data.items()})
        settings = cv.settings
        plan = Plan(f"{base}, {flow}, fold {fold + 1}", settings.effort.steps, rate, settings.seed)
        rows = np.flatnonzero(cv.training(fold)), np.flatnonzero(cv.held_out(fold))
        outcome = settings.train(Job(model, data, *rows, plan))
        return dataclasses.replace(parts, curve=outcome.curve, trouble=outcome.trouble)

    return Candidate(cv, transform, base, flow, make, trained=True)


def refined(start: Candidate, choices: tuple[Choice, Choice]) -> Candidate:
    """A fitted candidate with new flows added, which begin as the identity."""
    cv, transform = start.cv, start.transform

    def extended(old: flows.Flow, side: Features, choice: Choice) -> flows.Flow:
        old = _copy(old, (None, side.values.shape[1]))
        new = new_flow(choice, cv.settings.seed)
        if choice == "rotation" and _is_tridiagonal(start):
            return flows.Chain([old, new, flows.Linear()])  # after CCA, where a side is Gaussian
        return flows.Chain([side.lift(new), old])

    def parts(fold: int) -> Layers:
        old = start.fit(fold).layers
        base = _copy(old.base, (old.base.size_x, old.base.size_y, old.base.size_given))
        if isinstance(base, bases.Tridiagonal):
            floor = np.log(WAKEFUL_MI / (1 + np.arange(base.log_mi.shape[0])) ** 2)
            base.log_mi.assign(np.maximum(base.log_mi.numpy(), floor))
        flow_x, flow_y = (
            extended(old.flow_x, transform.x, choices[0]),
            extended(old.flow_y, transform.y, choices[1]),
        )
        return Layers(flow_x, flow_y, base)

    name = f"{start.flow} + {name_of(choices)}"
    found = trained(cv, transform, start.base, name, choices, parts)
    return dataclasses.replace(found, smooths=start.smooths)


def _is_tridiagonal(candidate: Candidate) -> bool:
    return isinstance(candidate.fit(0).layers.base, bases.Tridiagonal)


def reads(cv: CrossValidation) -> bool:
    return (
        cv.takes("tridiagonal", "gaussian", "student", "mixture", "product")
        and cv.settings.flows_are_ours
        and not cv.has_labels
        and 1 < max(cv.x.size, cv.y.size) <= limits.WIDE_COLUMNS
        and cv.rows >= FEW_DRAWS
    )


def _gaussian_start(search: Standing) -> Candidate | None:
    """The likeliest tridiagonal fit in closed form, unless it trails too far."""
    cv, closed = search.cv, search.best_bijection
    if closed is None:
        return None

    def likelihood(candidate: Candidate) -> float:
        scores = yardstick.by_likelihood(candidate, 0, cv.held_out(0))
        return float(np.nan_to_num(scores.mean(), nan=-np.inf))

    least = likelihood(closed) - _HOPELESS * (cv.x.size + cv.y.size)
    starts = [c for c in search.tried if c.cv is cv and c.is_bijective and not c.trained]
    hopeful = [c for c in starts if _is_tridiagonal(c) and likelihood(c) > least]
    return max(hopeful, key=likelihood, default=None)


def reads_early(cv: CrossValidation) -> bool:
    """Against one lone column a learner is tried first, and may leave nothing to rotate."""
    return reads(cv) and min(cv.x.size, cv.y.size) > 1


def propose_rotations(search: Standing, evaluate: Evaluate) -> None:
    if gaussian := _gaussian_start(search):
        evaluate(refined(gaussian, ("rotation", "rotation")))


def propose(search: Standing, evaluate: Evaluate) -> None:
    cv, closed = search.cv, search.best_bijection
    size = cv.x.size + cv.y.size
    # A learner that leads against one lone column already follows any function of the others.
    if closed is None or (search.best.learns and min(cv.x.size, cv.y.size) == 1):
        return
    gaussian = _gaussian_start(search)
    if not any(candidate.trained for candidate in search.tried):
        propose_rotations(search, evaluate)
    if size * _ROWS_PER_COUPLED_COLUMN > cv.rows:
        if search.best_bijection is closed and closed.refine:
            evaluate(closed.refine())
        return
    if gaussian and not search.is_settled:
        evaluate(refined(gaussian, ("spline", "spline")))
    base = closed.fit(0).layers.base
    affordable = (
        len(base.weights) <= _MAX_BASE_WEIGHTS and getattr(base, "parts", 1) <= _MAX_COMPONENTS
    )
    if search.best_bijection is closed and not _is_tridiagonal(closed) and affordable:
        evaluate(refined(closed, ("spline", "spline")))
