"""The queue, driven by toy families whose learning curve and cost are known."""

import dataclasses
import math
import time

import numpy as np
import pytest

from mienf_tf import InputError, estimate_mi
from mienf_tf.clock import Clock
from mienf_tf.engine.families import gaussian, table
from mienf_tf.engine.inference.interval import LEARNER
from mienf_tf.engine.search.candidate import Candidate, Cost, Offer
from mienf_tf.engine.search.queue import Search
from mienf_tf.output.result import Result
from mienf_tf.scorers.densities import Tridiagonal
from mienf_tf.scorers.maps import Chain
from mienf_tf.scorers.regressions import Network
from mienf_tf.scorers.scorer import Scorer
from tests.support import codes, correlated, dealt

ROWS = 10_000
X, Y, NOISE = correlated(ROWS)
TRUTH = -math.log(0.36) / 2


def search(*families, time_limit=None, show=lambda text: None):
    cv = dealt(np.c_[X, NOISE], Y)
    settings = cv.settings.but(clock=Clock(show, time_limit))
    return Search(dataclasses.replace(cv, fold=np.arange(ROWS) % 5, settings=settings), families)


def toy(name, log, *, nats, cost, sizes=(0,), shortfall=0.2, then=None, seconds=0.0):
    """A learner that finds `nats[halvings]`, by mixing noise into x."""

    def family(cv):
        def make(split):
            if not split.fold:
                log.append((name, split.halvings))
                time.sleep(seconds)
            found = nats[split.halvings]
            kept = math.sqrt(-math.expm1(-2 * found)) / 0.8
            code = Network.linear(np.array([[kept], [math.sqrt(1 - kept**2)]]), np.zeros(1))
            return Scorer(code, Chain(), Tridiagonal(np.array([found]), 1, 1), name, LEARNER)

        def candidate(_):
            follow_ups = lambda _: then(cv) if then else ()  # noqa: E731
            return Candidate(
                cv, cv.raw, name, make, shortfall=lambda _: shortfall, follow_ups=follow_ups
            )

        yield Offer(Cost(cost), candidate, sizes, headroom=0.0)

    return family


def test_cheap_jobs_run_first_and_the_best_wins():
    log = []
    costs = {"costly": 3.0, "cheap": 0.1, "middling": 1.0}
    nats = {"costly": 0.4, "cheap": 0.2, "middling": 0.5}
    found = search(*(toy(k, log, nats=[nats[k]], cost=costs[k]) for k in costs)).run()
    assert [name for name, _ in log] == ["cheap", "middling", "costly"]
    assert found.best.flow == "middling" and not found.skipped


@pytest.mark.parametrize(("shortfall", "tried"), [(0.0, 1), (0.02, 2), (0.2, 3)])
def test_a_job_runs_only_if_what_the_leader_lacks_pays_for_it(shortfall, tried):
    log = []
    families = (toy(str(c), log, nats=[0.5], cost=c, shortfall=shortfall) for c in (0.01, 1, 50))
    search(*families).run()
    assert len(log) == tried


def test_a_hopeless_pilot_never_gets_all_rows_and_the_leader_does():
    log = []
    good = toy("good", log, nats={2: 0.45, 0: 0.49}, cost=1.0, sizes=(2, 0))
    poor = toy("poor", log, nats={2: 0.1, 0: 0.12}, cost=2.0, sizes=(2, 0))
    found = search(good, poor).run()
    assert log == [("good", 2), ("poor", 2), ("good", 0)]
    assert found.best.curve == pytest.approx({2: 0.45, 0: 0.49}, abs=0.02)


def test_the_race_is_the_learning_curve_and_nothing_is_fitted_twice():
    log = []
    found = search(toy("only", log, nats={2: 0.3, 0: 0.4}, cost=1.0, sizes=(2, 0))).run()
    assert found.best.estimate().held_out == pytest.approx(0.4, abs=0.02)
    assert log == [("only", 2), ("only", 0)]


def test_a_follow_up_is_judged_from_its_parent():
    def follow_up(name, headroom):
        offers = toy(name, log, nats=[0.5], cost=0.5)
        return lambda cv: [Offer(o.cost, o.make, o.sizes, headroom) for o in offers(cv)]

    log = []
    leader = toy("leader", log, nats=[0.4], cost=0.01)
    near = toy("near", log, nats=[0.35], cost=0.1, then=follow_up("after near", 0.15))
    far = toy("far", log, nats=[0.1], cost=0.2, then=follow_up("after far", 0.15))
    assert search(leader, near, far).run().best.flow == "after near"
    assert ("after far", 0) not in log


def test_there_is_a_valid_answer_after_every_step():
    log, answers = [], []
    race = search(*(toy(str(n), log, nats=[n], cost=n) for n in (0.1, 0.3, 0.5)))
    while race.step():
        answers.append(race.best.estimate().mi)
    assert answers == pytest.approx([0.1, 0.3, 0.5], abs=0.02) and max(answers) < TRUTH + 0.02


def broken(cv):
    yield Offer(Cost(0.001), lambda _: np.linalg.cholesky(-np.eye(2)), headroom=0.1)


def test_what_failed_or_never_ran_is_listed():
    def idle(cv):
        return ()

    sound, dear = (toy("toy", [], nats=[0.5], cost=cost, shortfall=0.0) for cost in (1.0, 99.0))
    found = search(broken, idle, sound, dear).run()
    assert found.best.flow == "toy"
    assert {(each.family, each.reason) for each in found.skipped} == {
        ("test queue broken", "failed"),
        ("test queue idle", "unsuited"),
        ("test queue family", "cost"),
    }


@pytest.mark.parametrize(("y", "warns"), [(Y, False), (X**2 + NOISE, True)], ids=["line", "curve"])
def test_a_failed_fit_warns_only_if_the_winner_may_lack_something(y, warns, monkeypatch):
    monkeypatch.setattr(table, "FAMILIES", [gaussian.offers, broken])
    result = estimate_mi(X, y)
    assert [each.reason for each in result.skipped] == ["failed"]
    assert ("failed_fit" in codes(result.warnings)) == warns
    assert Result.from_dict(result.to_dict()).skipped == result.skipped


def test_the_time_limit_keeps_the_answer_so_far_which_progress_shows():
    log, shown = [], []
    first = toy("first", log, nats=[0.2], cost=0.1, seconds=0.05)
    found = search(first, toy("second", log, nats=[0.5], cost=1.0), time_limit=0.01).run()
    assert (found.best.flow, found.cv.settings.clock.ran_out, len(log)) == ("first", True, 1)
    search(first, toy("second", log, nats=[0.5], cost=1.0), show=shown.append).run()
    assert float(shown[-1].split(" nats so far")[0]) == pytest.approx(0.2, abs=0.02)


def test_an_estimate_that_is_cut_short_says_so_and_has_a_model():
    x = np.random.default_rng(0).normal(size=(3000, 4))
    y = x[:, 0] + x[:, 1] * x[:, 2] + NOISE[:3000]
    hurried, whole = estimate_mi(x, y, time_limit=1e-3), estimate_mi(x, y, time_limit=1e3)
    assert "cut_short" in codes(hurried.warnings) and "cut_short" not in codes(whole.warnings)
    assert hurried.interval[1] == math.inf > whole.interval[1]
    assert 0 <= hurried.lower_bound <= hurried.mi < whole.mi == estimate_mi(x, y).mi
    assert np.isfinite(hurried.pmi).all() and np.isfinite(hurried.model((x, y))).all()


@pytest.mark.parametrize("seconds", [0, -1, "soon", True, math.nan])
def test_a_bad_time_limit_is_named(seconds):
    with pytest.raises(InputError, match="time_limit"):
        estimate_mi(X, Y, time_limit=seconds)
