"""Tied values of every kind, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from mienf_tf import estimate_mi, independence_test

ROWS = 2000


def table_mi(p):
    p = p / p.sum()
    return special.rel_entr(p, p.sum(1, keepdims=True) * p.sum(0)).sum()


def classes(count):
    """Class numbers, five-digit codes for them, y = the class's mean + noise, and the MI."""
    rng = np.random.default_rng(1)
    means, label = rng.normal(size=count), rng.integers(count, size=ROWS)
    codes = rng.choice(np.arange(10_000, 99_999), count, replace=False)
    truth = table_mi(stats.norm.pdf(np.linspace(-10, 10, 2001) - means[:, None]))
    return label, codes[label], means[label] + rng.normal(size=ROWS), truth


LABEL, CODES, Y, TRUTH = classes(50)


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (CODES, {}),
        (CODES.astype(str), {}),
        (CODES, {"discrete": {"x": True}}),
        (np.c_[CODES, np.random.default_rng(0).normal(size=ROWS)], {}),
        (pd.get_dummies(LABEL), {}),
    ],
    ids=["numbers", "text", "declared", "beside a column", "one-hot"],
)
def test_postcodes(x, options):
    assert estimate_mi(x, Y, effort="fast", **options).mi == pytest.approx(TRUTH, abs=0.05)


def test_postcodes_are_tested():
    assert independence_test(CODES, Y).p_value < 0.01


def test_a_monotone_change_of_counts_does_not_matter():
    rng, shape, scale = np.random.default_rng(0), 0.3, 7.0
    counts, k = rng.poisson(rng.gamma(shape, scale, ROWS), (2, ROWS)), np.arange(250)
    total, factorial = k[:, None] + k, special.gammaln(k + 1)
    log_p = special.gammaln(total + shape) + total * np.log(scale / (1 + 2 * scale))
    truth = table_mi(np.exp(log_p - factorial[:, None] - factorial))
    logs, roots = (estimate_mi(*change(counts), effort="fast").mi for change in (np.log1p, np.sqrt))
    assert logs == pytest.approx(truth, abs=0.05) and roots == pytest.approx(logs, abs=0.01)


def test_hundreds_of_classes_with_a_few_rows_each():
    label, _, y, truth = classes(600)
    assert estimate_mi(np.char.add("c", label.astype(str)), y).mi == pytest.approx(truth, abs=0.08)


def test_the_parity_of_two_genotypes():
    rng = np.random.default_rng(0)
    x = rng.binomial(2, 0.5, (ROWS, 10))
    y = (x[:, 0] + x[:, 1]) % 2 ^ (rng.random(ROWS) < 0.1)
    assert estimate_mi(x, y).mi == pytest.approx(np.log(2) - stats.entropy([1, 9]), abs=0.05)


def test_a_questionnaire_against_a_number():
    rng = np.random.default_rng(0)
    answers = rng.integers(1, 6, (ROWS, 12))
    totals = np.polynomial.polynomial.polypow(np.ones(5), 12)
    truth = table_mi(
        totals[:, None] * stats.norm.pdf(np.linspace(-30, 80, 999), np.arange(49)[:, None], 4)
    )
    result = estimate_mi(answers, answers.sum(axis=1) + 4 * rng.normal(size=ROWS), effort="fast")
    assert result.mi == pytest.approx(truth, abs=0.05)


def test_angles_as_cosine_and_sine():
    rng, kappa = np.random.default_rng(0), 4.0
    first = rng.uniform(-np.pi, np.pi, 1400)
    x, y = (np.c_[np.cos(a), np.sin(a)] for a in (first, first + 2 + rng.vonmises(0, kappa, 1400)))
    truth = np.log(2 * np.pi) - stats.vonmises(kappa).entropy()
    assert estimate_mi(x, y).mi == pytest.approx(truth, abs=0.06)


def test_a_rare_class_of_a_tied_number_is_not_taken_for_an_exact_relation():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2000, 3)), rng.zipf(1.6, 2000).clip(max=40)
    x[:, 0] += rng.normal(size=41)[y]
    found = estimate_mi(x, y, effort="fast")
    assert "information_discarded" not in {warning.code for warning in found.warnings}
    assert found.interval[1] < found.mi + 0.2
