"""Candidates that take gradient steps, from a closed-form fit or from scratch."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from mienf_tf import bases, flows
from mienf_tf._layer import Part
from mienf_tf.bases._tridiagonal import WAKEFUL_MI
from mienf_tf.errors import InputError
from mienf_tf.model import BASES, FLOWS
from mienf_tf.selection.candidate import Candidate, Layers, bare_model, inputs
from mienf_tf.selection.folds import CrossValidation, Features, Transform
from mienf_tf.training import schedule as training

_Part = TypeVar("_Part", bound=Part)
Choice = str | flows.Flow

_RATES = {"rotation": 2e-2, "glow": 1e-3}
_RATE = 5e-3


def unbuilt_copy(layer: _Part) -> _Part:
    return type(layer).from_config(copy.deepcopy(layer.get_config()))


def _copy(layer: _Part, shape: tuple[int | None, ...]) -> _Part:
    twin = unbuilt_copy(layer)
    twin.build(shape)
    twin.set_weights(layer.get_weights())
    return twin


def _new_flow(choice: Choice, seed: int) -> flows.Flow:
    if isinstance(choice, flows.Flow):
        return unbuilt_copy(choice)
    return FLOWS[choice]() if choice == "linear" else FLOWS[choice](seed=seed)


def _name(choices: tuple[Choice, Choice]) -> str:
    names = [choice if isinstance(choice, str) else type(choice).__name__ for choice in choices]
    return " / ".join(dict.fromkeys(names))


def _trained(
    cv: CrossValidation,
    view: Transform,
    base: str,
    flow: str,
    choices: tuple[Choice, Choice],
    start: Callable[[int], Layers],
) -> Candidate:
    rate = min(
        _RATES.get(choice, _RATE) if isinstance(choice, str) else _RATE for choice in choices
    )

    def make(fold: int) -> Layers:
        parts, data = start(fold), inputs(cv, view)
        model = bare_model(parts)
        model.build({name: values.shape for name, values in data.items()})
        key = f"{base}, {flow}, fold {fold + 1}"
        outcome = training.train(model, data, cv.fold == fold, cv.settings, key=key, rate=rate)
        return dataclasses.replace(parts, curve=outcome.curve, trouble=outcome.trouble)

    return Candidate(cv, view, base, flow, make, trained=True)


def refined(start: Candidate, choices: tuple[Choice, Choice]) -> Candidate:
    """A fitted candidate with new flows added, which begin as the identity."""
    cv, view = start.cv, start.view

    def extended(old: flows.Flow, side: Features, choice: Choice) -> flows.Flow:
        old = _copy(old, (None, side.values.shape[1]))
        new = _new_flow(choice, cv.settings.seed)
        if choice == "rotation" and start.base == "tridiagonal":
            return flows.Chain([old, new, flows.Linear()])  # after CCA, where a side is Gaussian
        return flows.Chain([side.lift(new), old])

    def parts(fold: int) -> Layers:
        old = start.fit(fold).parts
        base = _copy(old.base, (old.base.size_x, old.base.size_y, old.base.size_given))
        if isinstance(base, bases.Tridiagonal):
            floor = np.log(WAKEFUL_MI / (1 + np.arange(base.log_mi.shape[0])) ** 2)
            base.log_mi.assign(np.maximum(base.log_mi.numpy(), floor))
        flow_x, flow_y = (
            extended(old.flow_x, view.x, choices[0]),
            extended(old.flow_y, view.y, choices[1]),
        )
        return Layers(flow_x, flow_y, base)

    return _trained(cv, view, start.base, f"{start.flow} + {_name(choices)}", choices, parts)


def from_scratch(
    cv: CrossValidation, base: str | bases.Base, choices: tuple[Choice, Choice]
) -> Candidate:
    """For Glow and for a user's own base, which have no closed-form start."""
    if isinstance(base, str) and base not in BASES:
        raise InputError(f"base={base!r} needs a closed-form start, and Glow has none.")
    view = cv.raw

    def flow(side: Features, choice: Choice) -> flows.Flow:
        new = _new_flow(choice, cv.settings.seed)
        if not side.image:
            return side.lift(flows.Chain([flows.Standardize(), new, flows.Linear()]))
        return new  # Glow normalises by channel, which keeps a rarely lit pixel small

    def parts(fold: int) -> Layers:
        layer = BASES[base]() if isinstance(base, str) else unbuilt_copy(base)
        if cv.has_labels and base == "mixture":
            known = cv.given.levels if cv.given else ()
            layer = bases.Mixture(
                levels_x=view.x.levels, levels_y=view.y.levels, levels_given=known
            )
        made = Layers(flow(view.x, choices[0]), flow(view.y, choices[1]), layer)
        rows = np.flatnonzero(cv.fold != fold)[:: 1 + cv.rows // 5000]
        bare_model(made)._adapt({k: v[rows] for k, v in inputs(cv, view).items()})
        return made

    name = base if isinstance(base, str) else type(base).__name__
    return _trained(cv, view, name, _name(choices), choices, parts)
