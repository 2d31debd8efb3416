"""Tables as people compare them: with dates, counters, other types, and cases that come again."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mienf_tf import InputError, drift, rank_features
from tests.support import python

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RNG = np.random.default_rng


def sales(seed, rows=400):
    rng = RNG(seed)
    return pd.DataFrame(
        {"amount": rng.lognormal(3, 1, rows).round(2), "kids": rng.integers(4, size=rows)}
    )


def month(start, seed):
    return pd.Timestamp(start) + pd.to_timedelta(RNG(seed).integers(28, size=400), "D")


JANUARY, FEBRUARY = month("2024-01", 0), month("2024-02", 1)
BOOKKEEPING = {
    "dates": (JANUARY, FEBRUARY),
    "dates as text": (JANUARY.strftime("%Y-%m-%d"), FEBRUARY.strftime("%d %b %Y")),
    "dates as numbers": (
        JANUARY.strftime("%Y%m%d").astype(int),
        FEBRUARY.strftime("%Y%m%d").astype(int),
    ),
    "a counter": (np.arange(1001, 1401), np.arange(1401, 1801)),
    "a shuffled sample of a counter": (RNG(0).choice(9000, 400), 9000 + RNG(1).choice(9000, 400)),
}


@pytest.mark.parametrize("kind", BOOKKEEPING)
def test_bookkeeping_is_set_aside_and_named_unless_it_is_wanted(kind):
    before, after = (sales(k).assign(when=values) for k, values in enumerate(BOOKKEEPING[kind]))
    with pytest.warns(UserWarning, match="left out: 'when'"):
        found = drift(before, after)
    assert found.attrs["ignored"] == ["when"] and np.isnan(found.mi["when"])
    assert found.attrs["mi"] < 0.01 and found.attrs["p_value"] > 0.05
    kept = drift(before, after, ignore=[])
    assert kept.mi["when"] == pytest.approx(np.log(2), abs=0.03) and kept.attrs["ignored"] == []


def test_dates_of_one_period_and_measurements_that_moved_far_are_compared():
    before, after = (
        sales(k).assign(when=month("2024-01", k), size=RNG(k).normal(9000 * k, 999, 400).round())
        for k in (0, 1)
    )
    found = drift(before, after, ignore=None)
    assert found.attrs["ignored"] == [] and found.index[0] == "size" and found.mi["when"] < 0.01
    assert list(drift(before, after, ignore="size").attrs["ignored"]) == ["size"]


DOSES, FLAGS = (pd.Series(RNG(0).choice(each, 200)) for each in ([0.1, 0.2, 0.3], [True, False]))
WORDS, DAYS = FLAGS.map({True: "basic", False: "plus"}), pd.Series(JANUARY[:200])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (DOSES, DOSES.astype("float32")),
        (DOSES, DOSES.astype("float32").astype(float).map("{:.9g}".format)),
        (DOSES.astype("category"), DOSES.astype("float32")),
        (FLAGS.astype("category"), FLAGS.astype(int)),
        (FLAGS.astype(str), FLAGS.astype(str).str.upper()),
        (FLAGS.astype(str), FLAGS.astype("Int8")),
        (WORDS, WORDS.str.title().astype("category")),
        (DAYS, DAYS.dt.strftime("%Y%m%d").astype(int)),
        (DAYS.dt.tz_localize("UTC"), DAYS.astype(str)),
    ],
)
def test_a_column_is_compared_by_its_values(first, second):
    found = drift(first.to_frame("v"), second.to_frame("v"))
    assert found.attrs["mi"] < 0.005 and found.attrs["p_value"] > 0.5


@pytest.mark.parametrize(
    ("first", "second"),
    [(WORDS, FLAGS), (DAYS, DOSES), (FLAGS.map({True: "yes", False: "no"}), FLAGS.astype(str))],
)
def test_what_cannot_be_matched_is_refused_by_name(first, second):
    before, after = (each.to_frame("v").assign(other=DOSES) for each in (first, second))
    with pytest.raises(InputError, match=r"'v'.*`ignore`"):
        drift(before, after)
    assert drift(before, after, ignore=["v"]).attrs["p_value"] > 0.5


def test_given_takes_out_a_change_of_the_mix():
    def table(seed, share, shift):
        rng = RNG(seed)
        is_new, (a, b) = rng.random(1500) < share, rng.normal(size=(2, 1500))
        return pd.DataFrame(
            {"kind": np.where(is_new, "new", "old"), "a": a + 2 * is_new, "b": b + shift}
        )

    before, after = table(0, 0.2, 0.0), table(1, 0.6, 0.5)
    assert drift(before, after).changed["a"] == "alone"
    found = drift(before, after, given="kind")
    assert found.changed.to_dict() == {"b": "alone", "a": ""} and found.mi["a"] < 0.005


def test_an_overwhelming_effect_has_no_floor():
    before, after = RNG(0).normal(size=(2, 500, 8))
    after[:, 3] += 1
    assert drift(before, after).q_value[3] < 1e-4
    assert rank_features(before, before[:, 2] + after[:, 0], test=True).q_value[2] < 1e-4


def jensen_shannon_of_a_new_value(share):
    return stats.entropy([share / 2, 1 - share / 2]) - stats.entropy([share, 1 - share]) / 2


def test_a_spike_of_filled_gaps_and_a_flood_of_new_labels():
    before, after = (
        pd.DataFrame({"a": RNG(k).normal(size=1000), "t": RNG(k).choice([*"pqr"], 1000)})
        for k in (0, 1)
    )
    rows = RNG(2).permutation(1000)
    after.loc[rows[:50], "a"], after.loc[rows[-200:], "t"] = 0.01, [f"v{k}" for k in range(200)]
    found = drift(before, after)
    assert found.changed.to_dict() == {"t": "alone", "a": "alone"}
    truths = [jensen_shannon_of_a_new_value(share) for share in (0.2, 0.05)]
    np.testing.assert_allclose(found.mi, truths, atol=0.008)


def test_customers_who_come_again_are_no_drift():
    def table(seed):
        who = RNG(seed).permutation(np.arange(200) % 40)
        return sales(seed, 200).assign(income=RNG(seed).lognormal(10, 0.5, 40).round()[who])

    with pytest.warns(UserWarning, match="'income'.*`groups`"):
        found = drift(table(0), table(1))
    assert found.attrs["low"] == 0 and found.attrs["p_value"] > 0.05


def test_runs_that_are_short_for_their_memory_and_too_few_groups_get_no_test():
    def states(rng):
        return np.cumsum(rng.random(1000) < 1 / 200) % 3 + rng.normal(0, 0.1, 1000)

    found = drift(states(RNG(0)), states(RNG(1)), order="series")
    assert np.isnan(found.attrs["p_value"]) and found.attrs["low"] == 0
    assert "short_series" in found.attrs["warnings"]
    found = drift(
        *(sales(k).assign(donor=np.arange(400) % 3 + 3 * k) for k in (0, 1)), groups="donor"
    )
    assert np.isnan(found.attrs["p_value"]) and found.attrs["mi"] < 0.01
    assert found.attrs["warnings"] == "few_groups"


def test_dropping_the_gaps_of_an_empty_column_is_refused():
    with pytest.raises(InputError, match="'note' is empty in one table"):
        drift(
            sales(0).assign(note=RNG(0).random(400)), sales(1).assign(note=np.nan), missing="drop"
        )


def test_the_command_takes_ignore_and_given(tmp_path):
    for k, (days, form) in enumerate([(JANUARY, "%Y-%m-%d"), (FEBRUARY, "%Y%m%d")]):
        flags = np.array([["True", "False"], ["TRUE", "FALSE"]])[k, RNG(k).integers(2, size=400)]
        sales(k).assign(when=days.strftime(form), flag=flags).to_csv(
            tmp_path / f"{k}.csv", index=False
        )
    command = ("-m", "mienf_tf", "drift", tmp_path / "0.csv", tmp_path / "1.csv")
    done = python(*command, "--given=kids")
    assert "alone" not in done.stdout and "kids" not in done.stdout and "--ignore" in done.stderr
    assert python(*command, "--ignore=").stdout.splitlines()[1].startswith("when,0.6")
