"""Flows and bases that the user named, which are used whether or not they would win."""

from __future__ import annotations

import dataclasses

import numpy as np

from mienf_tf import bases, flows
from mienf_tf.errors import InputError
from mienf_tf.families import couplings
from mienf_tf.families.couplings import Choice
from mienf_tf.model import BASES
from mienf_tf.numerics import cca
from mienf_tf.preprocessing.features import Features
from mienf_tf.selection.candidate import Candidate, Layers, bare_model, inputs
from mienf_tf.selection.folds import CrossValidation
from mienf_tf.selection.search import Evaluate, Standing


def choices(cv: CrossValidation) -> tuple[Choice, Choice]:
    x, y = (flow if flow not in ("auto", "injective") else "linear" for flow in cv.settings.flows)
    return x, y


def has_no_start(cv: CrossValidation) -> bool:
    """Glow and a user's own base have no closed-form start."""
    return cv.has_density and bool(
        cv.x.image or cv.y.image or not isinstance(cv.settings.base, str)
    )


def propose_from_scratch(search: Standing, evaluate: Evaluate) -> None:
    cv, base = search.cv, search.cv.settings.base
    if base == "auto":
        base = "mixture" if cv.has_labels else "tridiagonal"
    if not search.tried:
        evaluate(_from_scratch(cv, "tridiagonal" if base == "gaussian" else base))


def reads(cv: CrossValidation) -> bool:
    return cv.has_density and (
        cv.settings.base == "gaussian" or choices(cv) != ("linear", "linear")
    )


def propose(search: Standing, evaluate: Evaluate) -> None:
    cv = search.cv
    if choices(cv) != ("linear", "linear") and not has_no_start(cv):
        evaluate(couplings.refined(search.best, choices(cv)), forced=True)
    if cv.settings.base == "gaussian":
        evaluate(_with_full_covariance(search.best), forced=True)


def require_suitable_base(cv: CrossValidation) -> None:
    base = cv.settings.base
    if isinstance(base, str) and cv.has_labels and base not in ("auto", "mixture", "product"):
        raise InputError(
            f"base={base!r} is for continuous data, and some columns are discrete or constant. "
            'Use base="auto", or discrete=False to read them as numbers.'
        )


def _choices_from_scratch(cv: CrossValidation) -> tuple[Choice, Choice]:
    return ("spline", "spline") if cv.settings.flows == ("auto", "auto") else choices(cv)


def untrained(cv: CrossValidation, base: bases.Base) -> Layers:
    def flow(side: Features, choice: Choice) -> flows.Flow:
        new = couplings.new_flow(choice, cv.settings.seed)
        if not side.image:
            return side.lift(flows.Chain([flows.Standardize(), new, flows.Linear()]))
        return new  # Glow normalises by channel, which keeps a rarely lit pixel small

    flow_x, flow_y = map(flow, cv.sides, _choices_from_scratch(cv))
    return Layers(flow_x, flow_y, base)


def _from_scratch(cv: CrossValidation, base: str | bases.Base) -> Candidate:
    """For Glow and for a user's own base, which have no closed-form start."""
    if isinstance(base, str) and base not in BASES:
        raise InputError(f"base={base!r} needs a closed-form start, and Glow has none.")

    def parts(fold: int) -> Layers:
        layer = BASES[base]() if isinstance(base, str) else couplings.unbuilt_copy(base)
        if cv.has_labels and base == "mixture":
            known = cv.given.levels if cv.given else ()
            layer = bases.Mixture(levels_x=cv.x.levels, levels_y=cv.y.levels, levels_given=known)
        made = untrained(cv, layer)
        rows = np.flatnonzero(cv.training(fold))[:: 1 + cv.rows // 5000]
        bare_model(made)._adapt({k: v[rows] for k, v in inputs(cv, cv.raw).items()})
        return made

    name, chosen = base if isinstance(base, str) else type(base).__name__, _choices_from_scratch(cv)
    return couplings.trained(cv, cv.raw, name, couplings.name_of(chosen), chosen, parts)


def _with_full_covariance(start: Candidate) -> Candidate:
    """The same flows under the maximum-likelihood Gaussian of their latents: N-MIENF."""
    sizes = start.transform.x.size, start.transform.y.size

    def make(fold: int) -> Layers:
        fit = start.fit(fold)
        base = bases.Gaussian()
        base.build(sizes)
        base.adapt(fit.latents[fit.seen])
        optimism = cca.optimism(*sizes, int(np.sum(fit.seen)))
        return dataclasses.replace(fit.layers, base=base, optimism=optimism, detection_limit=0.0)

    return dataclasses.replace(start, base="gaussian", make=make)
