"""Whether what the regressions miss of `given` may be all of a conditional MI."""

from __future__ import annotations

from mienf_tf.data import limits
from mienf_tf.engine.inference.term import Term
from mienf_tf.engine.prediction import conditional_independence
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.errors import TooFewRowsError
from mienf_tf.notices import Notice
from mienf_tf.options import LEVEL

_MAY_BE_MISSED = Notice(
    "poor_regressions",
    "`given` acts in a way that these rows teach slowly, and what is still missed of it may "
    "explain all of this estimate. Collect more rows, or condition on fewer columns.",
)


def allowed_for(term: Term, cv: CrossValidation) -> Term:
    """An interval stays above 0 only if the test does, which allows for what is missed."""
    x, y, given, _ = ask = cv.preprocessor.columns
    is_narrow = max(map(len, ask)) <= limits.WIDE_COLUMNS
    if not (given and is_narrow and term.interval[0] > 0) or cv.settings.sieves:
        return term
    if not cv.settings.clock.allows(cv.rows * (len(given) + 10) / 5e4):
        return term
    for with_model in (False, True):
        try:
            found = conditional_independence.test(
                cv.preprocessor.predictor, x, y, given, with_model=with_model
            )
        except TooFewRowsError:
            return term
        if found.p_value <= LEVEL or not found.is_curved:
            return term.but(warnings=(*term.warnings, *found.warnings)) if found.is_curved else term
    return term.reaching(0.0).but(warnings=(*term.warnings, _MAY_BE_MISSED))
