"""A model's short names, such as "student" and "affine", in words for the printed result."""

from __future__ import annotations

import re

# The first that matches describes the base.
_BASES = {
    r"^product of codes": "matching what a network makes of each side",
    r"^regression": "a regression whose slopes depend on what is given",
    r"^product": "separate fits to independent groups of columns",
    r"^classes": "the chances of each class",
    r"^smoothed table": "a smoothed table of counts",
    r"^table": "a table of counts",
    r"^smoothed_uniform": "a smoothed uniform distribution",
    r"^student": "a Student-t distribution",
    r"^mixture of 1\b": "a mixture of one component",
    r"^mixture(?: of)?( \d+)?": r"a mixture of\1 components",
    r"^(tridiagonal|gaussian)": "a Gaussian distribution",
}
# Each that matches describes a step before it.
_FLOWS = {
    r"injective": "shortening wide rows to a code",
    r"patterns": "finding small patterns in the images",
    r"unmixed": "unmixing the columns",
    r"warped|splines|sinh": "reshaping each column",
    r"straightened": "straightening a curve",
    r"cells": "cutting numbers into ranges",
    r"prediction from x": "predicting y from x",
    r"prediction from y": "predicting x from y",
    r"(?i)rotation|spline\b|realnvp|glow|trained blocks": "a trained invertible map",
}


def described(base: str, flow: str) -> str:
    """A base of the user's own keeps its name."""
    matches = ((re.match(pattern, base), words) for pattern, words in _BASES.items())
    shape = next((found.expand(words) for found, words in matches if found), base)
    steps = [words for pattern, words in _FLOWS.items() if re.search(pattern, flow)]
    return f"{shape}, after {' and '.join(steps)}" if steps else shape
