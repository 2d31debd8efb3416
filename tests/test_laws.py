"""Laws that MI obeys whatever the data, on tables that are drawn at random."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from experiments.tasks.changes import CHANGES, with_label, with_noise
from experiments.tasks.questions import QUESTIONS
from mienf_tf import estimate_mi
from mienf_tf.data.limits import WIDE_COLUMNS
from mienf_tf.engine.preprocessing.design import COMPONENTS, MOST_INDICATORS

ROWS = 1200
OUTCOMES = ["number", "label", "count"]
pytestmark = pytest.mark.parametrize("outcome", OUTCOMES)


@functools.cache
def problem(outcome):
    """A table of mixed columns, a target, these rows' mean exact PMI, and the plain estimate."""
    rng = np.random.default_rng([OUTCOMES.index(outcome), 7])
    a, b, c = rng.normal(size=(3, ROWS))
    site, visits = rng.integers(8, size=ROWS), rng.poisson(4, ROWS)
    terms = [a, np.cos(2 * b), a * (c > 0), rng.normal(size=8)[site], np.sqrt(visits) - 2]
    mean = rng.uniform(0.5, 1.2, len(terms)) @ terms
    if outcome == "number":
        law, y = stats.norm(mean[:, None]), mean + rng.normal(size=ROWS)
    elif outcome == "label":
        law = stats.bernoulli(special.expit(2 * mean)[:, None])
        y = law.rvs(random_state=rng)[:, 0]
    else:
        law = stats.poisson(np.exp(1 + mean / 2)[:, None])
        y = law.rvs(random_state=rng)[:, 0]
    chances = law.pdf(y) if outcome == "number" else law.pmf(y)
    truth = np.log(np.diag(chances) / chances.mean(axis=0)).mean()
    columns = {"a": a, "b": np.exp(b), "c": c, "site": np.array([*"ABCDEFGH"])[site], "n": visits}
    x = pd.DataFrame(columns)
    return x, y, truth, estimate_mi(x, y)


def test_the_table_as_it_is(outcome):
    *_, truth, plain = problem(outcome)
    assert plain.interval[0] < truth < plain.interval[1]
    assert plain.mi == pytest.approx(truth, abs=0.05)


@pytest.mark.parametrize("law", CHANGES)
def test_a_change_that_keeps_the_mi_keeps_the_estimate(law, outcome):
    x, y, _, plain = problem(outcome)
    found = estimate_mi(**CHANGES[law](x, y, np.random.default_rng(0)))
    assert found.mi == pytest.approx(plain.mi, abs=0.05)


@pytest.mark.parametrize(
    ("add", "size"),
    [(with_noise, WIDE_COLUMNS - 5), (with_noise, COMPONENTS - 12), (with_label, MOST_INDICATORS)],
)
def test_one_more_input_at_a_threshold_makes_no_jump(add, size, outcome):
    x, y, *_ = problem(outcome)
    before, after = (
        estimate_mi(**add(k, x, y, np.random.default_rng(1))) for k in (size, size + 1)
    )
    assert after.mi == pytest.approx(before.mi, abs=0.04)


@pytest.mark.parametrize("question", QUESTIONS)
def test_every_question_gives_the_same_answer(question, outcome):
    x, y, _, plain = problem(outcome)
    found = QUESTIONS[question](x, y)
    assert (
        found.low < plain.mi < found.high and plain.interval[0] < found.estimate < plain.interval[1]
    )
