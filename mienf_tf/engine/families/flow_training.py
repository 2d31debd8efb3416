"""Candidates whose flows and base Keras trains by likelihood. Importing this imports TensorFlow."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from mienf_tf import bases, flows
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.engine.preprocessing.transform import Transform
from mienf_tf.engine.search.candidate import Candidate
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.flows.compose import on_numbers
from mienf_tf.flows.part import Part
from mienf_tf.model import FLOWS, MIENF, assembly
from mienf_tf.numerics.cca import WAKEFUL_MI
from mienf_tf.scorers.scorer import Scorer
from mienf_tf.training.schedule import Job, Plan

_Part = TypeVar("_Part", bound=Part)
Choices = tuple[str | flows.Flow, str | flows.Flow]

_RATES = {"rotation": 2e-2}
_RATE = 5e-3


def _unbuilt_copy(layer: _Part) -> _Part:
    return type(layer).from_config(copy.deepcopy(layer.get_config()))


def _new_flow(choice: str | flows.Flow, seed: int) -> flows.Flow:
    if isinstance(choice, flows.Flow):
        return _unbuilt_copy(choice)
    return FLOWS[choice]() if choice == "linear" else FLOWS[choice](seed=seed)


def _lifted(flow: flows.Flow, side: Design) -> flows.Flow:
    return on_numbers(flow, side.size, len(side.levels)) if side.size else flows.Chain()


def name_of(choices: Choices) -> str:
    names = [choice if isinstance(choice, str) else type(choice).__name__ for choice in choices]
    return " / ".join(dict.fromkeys(names))


def inputs(cv: CrossValidation, transform: Transform) -> dict[str, np.ndarray]:
    """All rows, as a model behind `transform` takes them."""
    sides = {"x": transform.x, "y": transform.y, "given": cv.given}
    return {name: side.values for name, side in sides.items() if side is not None}


def _trained(
    cv: CrossValidation,
    transform: Transform,
    base: str,
    flow: str,
    choices: Choices,
    start: Callable[[Split], MIENF],
) -> Candidate:
    rate = min(_RATES.get(c, _RATE) if isinstance(c, str) else _RATE for c in choices)

    def make(split: Split) -> Scorer:
        model, settings = start(split), cv.settings
        name = f"{base}, {flow}, fold {split.fold + 1}"
        plan = Plan(name, settings.effort.steps, rate, settings.seed)
        rows = cv.training_rows(split), cv.resampled(cv.held_out(split.fold))
        outcome = settings.train(Job(model, inputs(cv, transform), *rows, plan))
        maps = assembly.TrainedMap(model.flow_x), assembly.TrainedMap(model.flow_y)
        density = assembly.TrainedDensity(model.base)
        return Scorer(*maps, density, base, history=outcome.curve, trouble=outcome.trouble)

    return Candidate(cv, transform, flow, make)


def extended(start: Candidate, choices: Choices) -> Candidate:
    """A closed-form candidate with new flows added, which begin as the identity."""
    cv, transform = start.cv, start.transform

    def model(split: Split) -> MIENF:
        scorer = start.fit(split.fold).scorer
        base, sides = assembly.base_of(scorer.density), []
        for fitted, side, choice in zip(scorer.maps, transform.sides, choices, strict=True):
            old, new = assembly.flow_of(fitted), _new_flow(choice, cv.settings.seed)
            if choice == "rotation" and isinstance(base, bases.Tridiagonal):
                sides.append(flows.Chain([old, new, flows.Linear()]))  # where a side is Gaussian
            else:
                sides.append(flows.Chain([_lifted(new, side), old]))
        made = MIENF(sides[0], sides[1], base, standardize=False)
        made.build({name: values.shape for name, values in inputs(cv, transform).items()})
        if isinstance(base, bases.Tridiagonal):
            floor = np.log(WAKEFUL_MI / (1 + np.arange(base.log_mi.shape[0])) ** 2)
            base.log_mi.assign(np.maximum(base.log_mi.numpy(), floor))
        return made

    made = _trained(cv, transform, start.base, f"{start.flow} + {name_of(choices)}", choices, model)
    made.encoding = lambda _: start.encoding(start)
    return made


def _untrained(cv: CrossValidation, base: bases.Base, choices: Choices) -> MIENF:
    def flow(side: Design, choice: str | flows.Flow) -> flows.Flow:
        new = _new_flow(choice, cv.settings.seed)
        return _lifted(flows.Chain([flows.Standardize(), new, flows.Linear()]), side)

    flow_x, flow_y = map(flow, cv.sides, choices)
    return MIENF(flow_x, flow_y, base, standardize=False)


def from_scratch(cv: CrossValidation, base: bases.Base, choices: Choices) -> Candidate:
    """For a user's own base, which has no closed-form start."""

    def model(split: Split) -> MIENF:
        layer = _unbuilt_copy(base)
        made, rows = _untrained(cv, layer, choices), cv.training_rows(split)[:: 1 + cv.rows // 5000]
        made.start_from({name: values[rows] for name, values in inputs(cv, cv.raw).items()})
        return made

    return _trained(cv, cv.raw, type(base).__name__, name_of(choices), choices, model)
