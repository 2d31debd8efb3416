"""Profiles, drift, and the pages."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from experiments.tasks import where
from mienf_tf import InputError, drift, estimate_mi, information_profile, plots
from tests.support import python

X, NOISE, OTHER = np.random.default_rng(0).normal(size=(3, 2000))


@pytest.mark.parametrize("shape", where.SHAPES)
def test_a_profile_holds_its_quadrature_and_adds_up(shape):
    means, spreads = where.SHAPES[shape](X)
    y = means + spreads * NOISE
    found, whole = information_profile(X, y, effort="fast"), estimate_mi(X, y, effort="fast")
    truth = where.true_profile(shape, found.x.to_numpy())
    assert list(found)[:5] == [
        "x",
        "mi",
        "low",
        "high",
        "share",
    ] and found.share.sum() == pytest.approx(1)
    assert np.mean((found.low <= truth) & (truth <= found.high)) >= 0.8
    assert found.weight @ found.mi == pytest.approx(whole.mi, abs=0.005)


def test_a_profile_of_labels_and_gaps(tmp_path):
    x = pd.Series(np.where(X > 0, "$high", "_low"), name="a$").mask(OTHER > 1)
    chances = np.select([x == "$high", x == "_low"], [0.5, 0.2], 0.9)
    y = stats.norm.cdf(NOISE) < chances
    found = information_profile(x, y, effort="fast")
    truth = [stats.entropy([p, 1 - p], [y.mean(), 1 - y.mean()]) for p in (0.5, 0.2, 0.9)]
    assert found.x[:2].tolist() == ["$high", "_low"] and pd.isna(found.x[2])
    np.testing.assert_allclose(found.mi, truth, atol=0.07)
    assert len(plots.profile(found, tmp_path / "p.png").axes) == 2


def test_a_profile_of_counts_dates_and_given(tmp_path):
    counts = np.random.default_rng(1).poisson(1.0, 2000)
    found = information_profile(counts, counts + NOISE, effort="fast")
    assert found.x.tolist() == sorted(set(counts))
    days = pd.Series(pd.Timestamp("2020") + pd.to_timedelta(np.round(99 * X), "D")).mask(OTHER > 1)
    found = information_profile(days, X + NOISE, effort="fast")
    assert found.x[:-1].dt.year.between(2019, 2020).all() and pd.isna(found.x.iloc[-1])
    assert len(plots.profile(found, tmp_path / "p.png").axes) == 4
    assert information_profile(X + OTHER, X + NOISE, given=X, effort="fast").mi.max() < 0.05
    with pytest.raises(InputError, match="one column"):
        information_profile(np.c_[X, OTHER], NOISE)


def test_drift_is_the_jensen_shannon_divergence_whatever_the_lengths():
    before = pd.DataFrame({"a": X, "kind": np.where(NOISE > 0, "u", "v"), "old": 1})
    after = pd.DataFrame({"kind": pd.Categorical(np.where(NOISE > 0, "u", "w")), "a": OTHER})[:400]
    with pytest.warns(UserWarning, match="only in before.*'old'"):
        found = drift(before, after)
    assert list(found)[:6] == ["mi", "low", "high", "p_value", "q_value", "unique"]
    assert found.changed.to_dict() == {"kind": "alone", "a": ""} and found.attrs["p_value"] < 0.01
    for nats in (found.mi["kind"], found.unique["kind"], found.attrs["mi"]):
        assert nats == pytest.approx(np.log(2) / 2, abs=0.03)


@pytest.mark.parametrize("change", where.CHANGES)
def test_drift_names_what_was_planted(change):
    rng = np.random.default_rng(3)
    table = pd.DataFrame(rng.normal(size=(6000, 2)).cumsum(axis=1), columns=["p", "q"])
    before, after, changed = where.planted_change(table, change, rng)
    found = drift(before, after)
    assert set(found.index[found.changed != ""]) == changed
    assert found.attrs["mi"] == pytest.approx(where.NATS * bool(changed), abs=0.01)
    assert (change == "relation") == ("in relation" in found.changed.tolist())


def test_drift_of_embeddings():
    before, after = np.random.default_rng(0).normal(size=(2, 500, 80))
    after[:, 7] += 1
    found = drift(before, after[:400])
    assert found.index[0] == 7 and found.attrs["low"] < 0.111 < found.attrs["high"]


def test_drift_of_series_warns_and_takes_blocks():
    walks = np.random.default_rng(0).normal(size=(2, 1000)) + np.repeat(
        OTHER[:40].reshape(2, 20), 50, 1
    )
    with pytest.warns(UserWarning, match='order="series"'):
        assert drift(*walks).attrs["p_value"] < 0.05
    assert drift(*walks, order="series").attrs["p_value"] > 0.05


def test_drift_takes_weights_from_a_column():
    before = pd.DataFrame({"a": X, "w": 1.0})
    after = pd.DataFrame({"a": OTHER + 0.5, "w": np.exp(-OTHER / 2)})
    assert drift(before, after, weights="w").attrs["low"] == 0 < drift(X, after.a).attrs["low"]


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        (pd.DataFrame({"a": X}), pd.DataFrame({"b": X}), "share no column"),
        (np.c_[X, X], X, "2 columns and after 1"),
        (X, X[:9], "each needs 20"),
    ],
)
def test_drift_refusals(before, after, cause):
    with pytest.raises(InputError, match=cause):
        drift(before, after)


@pytest.mark.parametrize("nats", [0.05, 0.52])
def test_a_flat_profile_is_flat(nats):
    """An angle plus von Mises noise tells as much wherever it lies."""
    sharpness = optimize.brentq(
        lambda k: np.log(2 * np.pi) - stats.vonmises(k).entropy() - nats, 0.01, 9
    )
    rng = np.random.default_rng(1)
    angle = rng.uniform(0, 2 * np.pi, 2000)
    found = information_profile(angle, (angle + rng.vonmises(0, sharpness, 2000)) % (2 * np.pi))
    assert (
        np.abs(found.mi - nats).max() < 0.03
        and (found.low < nats).all()
        and (nats < found.high).all()
    )


def test_a_profiles_labels_keep_their_order_and_stay_apart(tmp_path):
    grade = np.array(["medium", "high", "low"])[np.arange(2000) % 3]
    figure = plots.profile(information_profile(grade, X + (grade == "high"), effort="fast"))
    assert [t.get_text() for t in figure.axes[1].get_xticklabels()] == ["low", "medium", "high"]
    long = np.char.add(np.char.add("a long beginning \x01", grade), " and a long ending")
    figure = plots.profile(information_profile(long, X > 1, effort="fast"), tmp_path / "p.svg")
    assert len({t.get_text() for t in figure.axes[1].get_xticklabels()}) == 3
    assert ElementTree.parse(tmp_path / "p.svg").getroot().tag.endswith("svg")
    assert (
        max(bar.get_y() for bar in figure.axes[0].patches) == 0 < figure.axes[0].get_ylim()[1] < 0.3
    )


def test_the_commands_write_csv_and_a_failed_page_leaves_the_old(tmp_path):
    pd.DataFrame({"a": np.where(X > 0, "=up", "down"), "y": X + NOISE}).to_csv(
        data := tmp_path / "t.csv", index=False
    )
    done = python("-m", "mienf_tf", "profile", data, "--x=a", "--y=y", f"--plot={tmp_path}/p.svg")
    assert done.stdout.startswith("x,mi,low,high,share") and "\n'=up," in done.stdout
    assert "p = " in python("-m", "mienf_tf", "drift", data, data).stderr
    (page := tmp_path / "r.html").write_text("old")
    failed = python("-m", "mienf_tf", "report", data, "--target=z", f"--output={page}", check=False)
    assert failed.returncode == 2 and page.read_text() == "old"
