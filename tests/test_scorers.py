"""Every family's scores, which the search computes in NumPy, are those of its Keras model."""

import copy
import pickle

import numpy as np
import pytest

from mienf_tf import datasets, estimate_mi
from mienf_tf.engine.families import over_rows, table
from mienf_tf.engine.search import comparison
from mienf_tf.engine.search.queue import Search
from mienf_tf.model import assembly
from mienf_tf.output.result import changed
from mienf_tf.scorers.scorer import Blueprint
from tests.support import correlated, dealt, python, strokes

X, NOISE = np.random.default_rng(0).normal(size=(2, 1500, 3))
VECTORS = {"x": np.c_[np.exp(X[:, 0]), X[:, 1] + np.sin(2 * X[:, 0])], "y": (X + NOISE)[:, :2]}
SCALARS = {"x": X[:, 0], "y": X[:, 0] ** 2 + NOISE[:, 0]}
PAIRS = {"x": X[:, :2], "y": X[:, :2] ** 2 + NOISE[:, :2]}
MIXED = np.c_[
    X[:, :2], X[:, 2] > 0, np.exp(NOISE[:, 1]) * (X[:, 0] > 0), np.log(X[:, 1] ** 2 // 0.1 + 1)
]
CURVE = np.sin(X[:, 0]) + X[:, 1] * (X[:, 2] > 0) + 0.4 * NOISE[:, 0]
GIVEN = {"x": X[:, 0], "y": X[:, 0] * X[:, 1] + NOISE[:, 0], "given": np.c_[X[:, 1], X[:, 2] > 0]}
AREAS = np.c_[np.random.default_rng(2).integers(100, size=1500), X]
FAST = {"effort": "fast"}
#: For each module of families, some problems that it reads, with their options.


def wide_pair(*, heavy=False, clustered=False, bent=False, rows=1500):
    rng = np.random.default_rng(1)
    x, noise = rng.normal(size=(2, rows, 70))
    x += 3 * clustered * rng.normal(size=(3, 70))[rng.integers(3, size=rows)]
    sides = np.array([x, x + noise / 2]) / (np.sqrt(rng.chisquare(5, (rows, 1))) if heavy else 1)
    return dict(zip("xy", sides + bent * sides**3, strict=True))


PROBLEMS = {
    "gaussian": [(VECTORS, {}), (GIVEN, {})],
    "student": [(VECTORS, {})],
    "smoothed_uniform": [(VECTORS, {})],
    "smoothed_table": [(SCALARS, {}), ({"x": X[:, 0] > 0, "y": CURVE}, {})],
    "cells": [(SCALARS, {}), ({"x": X[:, 0] > 0, "y": CURVE}, {})],
    "mixture": [(VECTORS, FAST), (GIVEN, FAST), ({"x": MIXED, "y": CURVE}, FAST)],
    "unmixed": [(VECTORS, {})],
    "product": [(PAIRS, FAST)],
    "predictor": [
        ({"x": MIXED, "y": CURVE}, FAST),
        ({"x": CURVE // 1 % 3, "y": MIXED}, FAST),
        ({"x": X, "y": np.maximum(CURVE, 0)}, FAST),
        ({"x": X[:, :2], "y": CURVE, "given": X[:, 2]}, FAST),
        ({"x": CURVE > 0, "y": X[:, :2], "given": X[:, 2]}, FAST),
        ({"x": X, "y": np.random.default_rng(1).poisson(np.exp(1 + CURVE / 2))}, FAST),
        ({"x": X, "y": np.c_[CURVE, X[:, 0] * X[:, 1] + NOISE[:, 1] ** 3]}, FAST),
        ({"x": AREAS, "y": np.sin(9 * AREAS[:, 0]) * (X[:, 0] > 0) + CURVE}, FAST),
        (strokes(200, (9, 10, 1)), FAST),
    ],
    "kernel_codes": [(dict(zip("xy", datasets.blobs(400, size=6, mi=2.0), strict=False)), FAST)],
    "contrast": [({name: side[:300] for name, side in PAIRS.items()}, {})],
    "couplings": [(VECTORS, {})],
    "glow": [
        (
            {
                "x": X[:300, [0, 1, 2, 0]].reshape(-1, 2, 2) + NOISE[:1200, 1].reshape(-1, 2, 2),
                "y": CURVE[:300],
            },
            FAST | {"flow": ("glow", "auto")},
        )
    ],
    "many_pairs": [
        (wide_pair(), FAST),
        (wide_pair(heavy=True, clustered=True), FAST),
        (wide_pair(bent=True) | {"given": np.c_[X[:, 0], X[:, 1] > 0]}, FAST),
        (wide_pair(heavy=True, bent=True, rows=120), FAST),
    ],
    "discriminants": [
        ({"x": wide_pair()["x"], "y": wide_pair()["y"][:, :3].argmax(axis=1)}, FAST),
        ({"x": X[:, 0] > 0, "y": wide_pair()["x"], "given": X + NOISE}, FAST),
    ],
    "best_pair": [({"x": X[:400], "y": np.sin(3 * X[:400, 0]) + 0.1 * NOISE[:400, 0]}, FAST)],
    "named": [(SCALARS, FAST | {"base": assembly.bases.Student(), "flow": "linear"})],
}


def module_of(family):
    return getattr(family, "func", family).__module__.rpartition(".")[2]


def assert_same_scores(candidate):
    cv, scorer = candidate.cv, candidate.whole()
    sides = {"x": cv.x, "y": cv.y} | ({"given": cv.given} if cv.given else {})
    shapes = {name: side.image or side.values.shape[1:] for name, side in sides.items()}
    model = assembly.model_of(Blueprint(scorer, None, cv.independent_share, shapes, {}))
    rows = np.flatnonzero(candidate.fit().held_out)[:100]
    batch = {name: side.values[rows] for name, side in sides.items()}
    np.testing.assert_allclose(model(batch), candidate.fit().pmi[rows], atol=1e-4)
    if cv.given is None:
        xi, eta = candidate.fit().xi[rows], candidate.fit().eta[rows]
        expected = model.base.distribution().cross_pmi(xi, eta)
        np.testing.assert_allclose(
            np.exp(scorer.density.pairings(xi, eta)), np.exp(expected), rtol=1e-4, atol=1e-6
        )


def test_every_family_has_a_problem():
    assert {module_of(family) for family in table.FAMILIES} == set(PROBLEMS)


@pytest.mark.parametrize(
    ("name", "index"), [(name, k) for name, each in PROBLEMS.items() for k in range(len(each))]
)
def test_a_familys_model_gives_its_scores(name, index):
    rows, options = PROBLEMS[name][index]
    families = [family for family in table.FAMILIES if module_of(family) == name]
    cv = dealt(**rows, **options, discrete={"x": [0]} if rows["x"] is AREAS else "auto")
    # Couplings build on a Gaussian.
    starts = table.PLAIN[:1] * (name == "couplings")
    found = Search(cv, starts + families[:2]).run()
    candidates = [c for c in found.tried if found.family_of(c) in families]
    assert candidates
    for candidate in candidates:
        assert_same_scores(candidate)


def test_a_density_over_stored_rows_gives_its_scores():
    lumps = np.sign(X[:, 0]) + 0.05 * NOISE.T
    gaussian = Search(dealt(*lumps[:2], effort="fast"), table.PLAIN[:1]).run().best
    deflated = over_rows.deflated(gaussian)
    deflated.grow(0)
    assert deflated.held_out == pytest.approx(np.log(2), abs=0.1) and gaussian.held_out > 1.5
    assert comparison.score(deflated) == pytest.approx(comparison.score(gaussian), abs=0.01)
    assert_same_scores(deflated)


@pytest.mark.parametrize("name", ["gaussian", "student", "smoothed_uniform", "mixture", "product"])
def test_draws_of_a_density_have_its_mutual_information(name):
    families = [family for family in table.FAMILIES if module_of(family) == name]
    fit = Search(dealt(**PROBLEMS[name][0][0], effort="fast"), families).run().best.fit()
    density, size = fit.scorer.density, fit.xi.shape[1]
    base = assembly.base_of(density)
    base.build((size, fit.eta.shape[1]))
    pmi = density.logs(*np.hsplit(density.sample(40_000, np.random.default_rng(0)), [size])).pmi
    assert pmi.mean() == pytest.approx(float(base.distribution().mutual_information()), abs=0.03)


def test_a_result_is_copied_and_pickled_before_its_model_is_built():
    result = estimate_mi(MIXED, CURVE, effort="fast")
    twins = copy.deepcopy(result), pickle.loads(pickle.dumps(result))
    assert result.model is result.model
    for twin in twins:
        np.testing.assert_array_equal(twin.model((MIXED, CURVE)), result.model((MIXED, CURVE)))


def test_held_out_is_the_mean_before_any_correction():
    result = estimate_mi(X[:300], CURVE[:300], effort="fast")
    assert result.held_out == pytest.approx(result.pmi.mean()) == result.to_dict()["held_out"]
    line = estimate_mi(*correlated()[:2])
    assert abs(line.mi - line.held_out) < 0.002 and "bias correction" not in str(line)
    assert f"{changed(result, held_out=0.111).held_out:.3f} nats; the other" in str(
        changed(result, held_out=0.111)
    )


@pytest.mark.parametrize("columns", ["0", "0:3"], ids=["a pair", "a table"])
def test_the_command_needs_no_tensorflow_for_closed_forms_and_trees(columns, tmp_path):
    np.savetxt(tmp_path / "t.csv", np.c_[X, X[:, 0] + NOISE[:, 0]], delimiter=",")
    words = [
        "estimate",
        tmp_path / "t.csv",
        f"--x={columns}",
        "--y=3",
        "--test",
        "--time_limit=999",
    ]
    done = python("-X", "importtime", "-m", "mienf_tf", *words)
    assert "0.3" in done.stdout and "tensorflow" not in done.stderr
