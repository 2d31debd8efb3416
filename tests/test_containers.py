"""Every container gives the numbers, names and gaps that it holds, to estimates and rankings."""

import datetime

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
import xarray
from sklearn.feature_selection import SelectPercentile

from mienf_tf import InputError, estimate_mi, feature_scores, pairwise_mi, rank_features
from mienf_tf.data import read
from mienf_tf.data.formats import files
from tests.support import column_of, correlated, dealt

X, Y, E = correlated()
COLUMNS = {"dose": X, "luck": E, "risk": Y}
TABLES = {
    "polars": polars.DataFrame(COLUMNS),
    "arrow": pa.table(COLUMNS),
    "arrow batch": pa.record_batch(COLUMNS),
    "xarray": xarray.Dataset({name: ("time", values) for name, values in COLUMNS.items()}),
    "xarray matrix": xarray.DataArray(np.c_[X, E, Y], {"what": list(COLUMNS)}, ("time", "what")),
    "records": pd.DataFrame(COLUMNS).to_records(index=False),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_keeps_its_names(kind):
    ranking = rank_features(TABLES[kind], "risk")
    assert list(ranking.index) == ["dose", "luck"]
    assert list(ranking.mi) == pytest.approx([0.511, 0], abs=0.04)
    columns = read({"x": TABLES[kind]}, discrete=["luck"])["x"]
    assert [column.name for column in columns if column.is_label] == ["luck"]


def test_a_lone_column_keeps_its_name_and_its_gaps():
    side = column_of(polars.Series("arm", ["b", None, "a"], polars.Categorical))
    assert side.name == "arm" and np.isnan(side.values[1])
    assert np.isnan(column_of(pa.array([1, None])).values).tolist() == [False, True]


@pytest.mark.parametrize("mask", [[False, False, True], np.array([False, False, True])])
def test_a_boolean_mask_marks_the_discrete_columns(mask):
    table = np.c_[X, E, np.random.default_rng(0).integers(40, size=2000)]
    for discrete in (mask, {"x": mask}):
        coding = dealt(table, Y, discrete=discrete).x.coding
        assert (coding.numbers, list(coding.labels)) == ([0, 1], [2])
    assert feature_scores(table, Y, discrete=mask) == pytest.approx([0.511, 0, 0], abs=0.04)
    with pytest.raises(InputError, match="mask of 2"):
        feature_scores(table, Y, discrete=mask[1:])


def test_masked_values_are_missing():
    hole = np.arange(2000) % 3 == 0
    masked = np.ma.masked_values(np.where(hole[:, None], -9999.0, np.c_[X, E]), -9999.0)
    assert rank_features(masked, Y, missing="drop").mi[0] == pytest.approx(0.511, abs=0.05)
    assert pairwise_mi(masked, missing="drop").iloc[0, 1] < 0.01
    with pytest.raises(InputError, match="missing"):
        rank_features(masked, Y)


def test_a_column_of_vectors_is_that_many_numbers(tmp_path):
    vectors = np.c_[X, E]
    frame = pd.DataFrame({"code": list(vectors), "word": np.where(E > 0, "a", "b")})
    frame.to_parquet(tmp_path / "t")
    records = np.zeros(2000, [("code", float, (2,)), ("word", "S1")])
    records["code"], records["word"] = vectors, frame.word
    np.save(tmp_path / "t.npy", records)
    saved = [
        files.as_table(files.read(str(tmp_path / n)), n).take([*frame]) for n in ("t", "t.npy")
    ]
    for table in (frame, polars.DataFrame({"code": vectors, "word": list(frame.word)}), *saved):
        code, word = read({"x": table})["x"]
        np.testing.assert_array_equal(np.c_[code.values, word.values], np.c_[vectors, E <= 0])
        assert [part.name for part in code.parts] == ["code[0]", "code[1]"]
        assert (word.name, word.words) == ("word", ["a", "b"])
    assert rank_features(frame, Y).mi["code"] == pytest.approx(0.511, abs=0.04)
    with pytest.raises(InputError, match="one length"):
        column_of(pd.Series([[1.0], [1.0, 2.0]]))


def test_coordinates_that_differ_are_refused():
    x, y = (xarray.DataArray(values, {"time": np.arange(2000)}) for values in (X, Y))
    assert estimate_mi(x, y).mi == estimate_mi(X, Y).mi
    with pytest.raises(InputError, match="indexes differ"):
        estimate_mi(x, y[::-1])


def test_a_tuple_or_a_numpy_integer_names_the_target():
    nested = pd.DataFrame({("in", "x"): X, ("out", "y"): Y})
    assert rank_features(nested, ("out", "y")).mi[("in", "x")] == pytest.approx(0.511, abs=0.04)
    assert list(rank_features(np.c_[Y, X], np.int64(0)).index) == [1]


def test_a_nearly_empty_column_gets_nan_and_a_warning():
    table = pd.DataFrame(
        {"x": X, "sparse": np.where(np.arange(2000) < 10, E, np.nan), "no": np.nan}
    )
    with pytest.warns(UserWarning, match="too_few_rows.*'sparse', 'no'"):
        ranking = rank_features(table, Y, missing="drop")
    assert ranking.mi.isna().tolist() == [False, True, True]


def test_unbounded_scores_are_selected_first():
    with pytest.warns(UserWarning, match="unbounded"):
        selector = SelectPercentile(feature_scores, percentile=50).fit(np.c_[2 * Y, X, Y**3, E], Y)
    assert selector.get_support().tolist() == [True, False, True, False]


DAYS = [datetime.date(1970, 1, 3), None, datetime.date(9999, 12, 31)]


@pytest.mark.parametrize(
    "dates",
    [DAYS, pd.Series(DAYS, dtype="date32[pyarrow]"), polars.Series(DAYS), np.array(DAYS, "M8[D]")],
    ids=["python", "arrow", "polars", "numpy"],
)
def test_dates_of_any_kind_become_days(dates):
    np.testing.assert_array_equal(column_of(dates).values, [2, np.nan, 2932896])
