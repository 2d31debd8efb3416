"""A side as learners read it: a table column by column, and an image by principal components."""

from __future__ import annotations

import weakref

from mienf_tf.engine.families import patterns
from mienf_tf.engine.preprocessing.design import COMPONENTS, Design, components
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.numerics.manifold import Manifold
from mienf_tf.options import Stream
from mienf_tf.scorers.maps import Chain, Map
from mienf_tf.scorers.regressions import Ensemble

# So many of an image's components are of its patterns, which settle on so many rows.
_OF_PATTERNS, _PATTERN_ROWS = 160, 3000

_designs: weakref.WeakKeyDictionary[Design, tuple[Design, str]] = weakref.WeakKeyDictionary()


def of(side: Design, cv: CrossValidation) -> tuple[Design, str]:
    """The design of a side's `exact` reading, and what a candidate's name says of it."""
    if side not in _designs:
        if side.is_block:
            whole, name = _shortened(side, cv)
            _designs[side] = Design(whole.in_pieces(side.values)[0], map=whole), name
        else:
            _designs[side] = Design.of(side.columns), ""
    return _designs[side]


def width(side: Design) -> int:
    """About how many values a learner of all its inputs reads."""
    if side.is_block:
        return min(side.width, COMPONENTS)
    return min(sum(c.levels if c.is_label else 1 for c in side.columns), COMPONENTS)


def _shortened(side: Design, cv: CrossValidation) -> tuple[Map, str]:
    """Principal components: of the pixels, and of their patterns too."""
    convolution = patterns.encoder(side, cv.rng(Stream.PATTERNS), cv.settings.effort.budget)
    if convolution is None:
        return components(side.manifold, COMPONENTS), ""
    plain = components(side.manifold, COMPONENTS - _OF_PATTERNS)
    found = convolution.encode(side.numbers[:: -(-len(side.values) // _PATTERN_ROWS)])
    convolved = components(Manifold(found, pixels=True), _OF_PATTERNS)
    size = sum(each.weights[0].shape[1] for each in (plain, convolved))
    return Ensemble.side_by_side([plain, Chain([convolution, convolved])], size), "patterns + "
