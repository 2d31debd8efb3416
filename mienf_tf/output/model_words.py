"""A model's short names, such as "student" and "affine", in words for the printed result."""

from __future__ import annotations

import re

#: A pattern of a base's name, and its words. The first that matches the name's start is taken.
_BASES = {
    r"^product of codes": "two contrastive encoders (InfoNCE)",
    r"^regression": "a regression whose slopes depend on what is given",
    r"^product": "a product of independent blocks of columns",
    r"^difference": "two predictions, one of them from what is given alone",
    r"^ordered": "a model of ordered classes, such as counts",
    r"^classes": "a probabilistic classifier",
    r"^smoothed table": "a smoothed contingency table",
    r"^table": "a contingency table",
    r"^smoothed_uniform": "a smoothed uniform distribution",
    r"^student": "a Student-t distribution",
    r"^mixture of 1\b": "a Gaussian mixture of one component",
    r"^mixture(?: of)?( \d+)?": r"a Gaussian mixture of\1 components",
    r"^(tridiagonal|gaussian)": "a Gaussian distribution",
}
#: A pattern of a flow's name, and its words. Each that matches is one step before the base.
_FLOWS = {
    r"one pair": "keeping one column of each side",
    r"of edges": "taking moments of the images' edges",
    r"injective": "reducing the dimension by kernel CCA",
    r"patterns": "a convolution",
    r"unmixed": "independent component analysis",
    r"warped|splines|sinh|scores": "a monotone map of each column",
    r"components": "keeping the leading principal components",
    r"shrunk pairs": "canonical correlation analysis",
    r"discriminants": "linear discriminant analysis",
    r"straightened": "removing a nonlinear trend among the columns",
    r"cells": "binning",
    r"prediction from x": "a regression of y on x",
    r"prediction from y": "a regression of x on y",
    r"(?i)rotation|spline\b|realnvp|glow|trained blocks": "a trained normalizing flow",
}


def described(base: str, flow: str) -> str:
    steps = [words for pattern, words in _FLOWS.items() if re.search(pattern, flow)]
    if not steps:
        return _base_in_words(base)
    return f"{_base_in_words(base)}, after {' and '.join(steps)}"


def _base_in_words(name: str) -> str:
    """A base of the user's own keeps its name."""
    for pattern, words in _BASES.items():
        if found := re.match(pattern, name):
            return found.expand(words)
    return name
