"""Profiles, drift, and the pages."""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from scipy import stats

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


def test_the_pages_in_a_browser(tmp_path):
    name = '<img src="http://127.0.0.1:9/x" onerror="document.title=1">' + "long" * 30
    y = np.where(X + NOISE > 0, "</svg><script>", "no")
    table = pd.DataFrame({name: X, "copy": X + OTHER / 99, "leak": y == "no", "y": y})[:600]
    table.to_csv(data := tmp_path / "t.csv", index=False)
    table.assign(copy=table["copy"] + 1).to_csv(later := tmp_path / "u.csv", index=False)
    python("-m", "mienf_tf", "report", data, "--target=y", f"--output={tmp_path}/report.html")
    python("-m", "mienf_tf", "drift", data, later, f"--output={tmp_path}/drift.html")
    expected = {
        "report": ["leak all but fixes the target", "a label with 2 classes", "Most like"],
        "drift": ["Changed: copy."],
    }
    chromium, asked = shutil.which("chromium") or shutil.which("chromium-browser"), []
    assert chromium, "Install Chromium, as `make test` does on Debian."
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("request", lambda request: asked.append(request.url))
        for kind, phrases in expected.items():
            page.goto((tmp_path / f"{kind}.html").as_uri())
            text = page.inner_text("body")
            assert all(phrase in text for phrase in [name, *phrases]), text
            assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") == 3 * (
                kind == "report"
            )
            for width in (1200, 360):
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate("document.documentElement.scrollWidth") == width
    assert {url.split(":")[0] for url in asked} <= {"file", "data"}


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
