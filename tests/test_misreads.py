"""Ordinary columns and files that are easy to read wrongly."""

import datetime
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from pyarrow import parquet

from mienf_tf import (
    InputError,
    MISelector,
    data,
    estimate_mi,
    lagged_mi,
    pairwise_mi,
    rank_features,
)
from mienf_tf.data.formats import delimited, files
from tests.support import codes, column_of, correlated, python

CLASS = np.arange(600) % 2
X, Y, E = correlated(600)


def read(path):
    table = files.read(str(path))
    return table.take(table.names), codes(table.notes)


def days(*cells):
    return column_of(pd.Series(cells)).values


def dates(*cells):
    return [str(np.datetime64(int(day), "D")) for day in days(*cells)]


@pytest.mark.parametrize(
    "pair",
    [
        [2**60, 2**60 + 1],
        np.array([2**63 + 1, 2**63 + 2], np.uint64),
        ["1_11", "11_1"],
        ["007", "7"],
        ["12345678901234567890", "12345678901234567891"],
        [b"M\xfcller", b"M\xf6ller"],
        ["3.1", "3.10"],
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:In column")
def test_two_labels_stay_two(pair, tmp_path):
    x, y = np.array(pair)[CLASS], 9 * CLASS + E
    ask = {"order": "independent"}
    assert estimate_mi(x, y, **ask).mi == pytest.approx(np.log(2), abs=0.02)
    assert rank_features(pd.DataFrame({"x": x}), y, **ask).mi.x == pytest.approx(
        np.log(2), abs=0.02
    )
    if x.dtype.kind != "S":
        pd.DataFrame({"x": x, "y": y}).to_csv(tmp_path / "t.csv", index=False)
        assert read(tmp_path / "t.csv")[0].x.nunique() == 2


def test_large_group_numbers_stay_apart():
    groups = 20240101000000000 + np.arange(600) // 10
    assert len(np.unique(data.read({"x": groups}, groups=groups).labels)) == 60


def test_the_rest_of_a_column_tells_versions_from_decimals():
    versions = column_of(pd.Series([f"3.{k}" for k in range(1, 12)] * 3))
    decimals = column_of(pd.Series(["3.1", "3.10", "3.05", "2.75"] * 9))
    assert [len(np.unique(side.values)) for side in (versions, decimals)] == [11, 3]
    assert codes(versions.notes) == codes(decimals.notes) == ["spelled_numbers"]


def test_unicode_forms_are_one_label_and_cases_are_noted():
    forms = [unicodedata.normalize(form, "café") for form in ("NFC", "NFD")]
    assert column_of(pd.Series([*forms, "tea"])).words == ["café", "tea"]
    side = column_of(pd.Series(["Yes", "yes", "no", "no."]))
    assert len(side.words) == 4 and codes(side.notes) == ["similar_labels"]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Unnamed: 0", np.arange(600)),
        ("n", np.arange(600, 0, -1)),
        ("patient_id", 1000 + 7 * np.arange(600)),
        ("id", np.arange(600) // 2),
    ],
)
def test_row_numbers_of_a_sorted_file_are_neither_ranked_nor_chosen(name, values):
    table = pd.DataFrame({"x": X, "y": Y}).sort_values("y").assign(**{name: values})
    with pytest.warns(UserWarning, match="identifier"):
        ranking = rank_features(table, "y")
        assert (
            np.isnan(ranking.mi[name]) and ranking.warnings[name] == "identifier leaking_identifier"
        )
        assert pairwise_mi(table)[name].isna().all()
        assert list(MISelector().fit(table.drop(columns="y"), table.y).steps_.index) == ["x"]


def test_a_verdict_or_being_the_target_lets_row_numbers_in():
    table = pd.DataFrame({"t": np.arange(600), "y": np.arange(600) / 100 + E})
    ask = {"order": "independent"}
    assert rank_features(table, "y", discrete={"t": False}, **ask).mi.t > 0.5
    assert rank_features(table, "t", **ask).mi.y > 0.5


def test_a_column_of_dates_has_one_reading():
    assert dates("2024-01-05", "25/01/2024", "03/02/2024") == [
        "2024-01-05",
        "2024-01-25",
        "2024-02-03",
    ]
    assert dates("2024-01-05", "01/25/2024", "03/02/2024")[2] == "2024-03-02"
    assert dates("2024-01-05", "9999-12-31")[1] == "9999-12-31"
    with pytest.raises(InputError, match="day or the month first"):
        days("2024-01-05", "03/02/2024")


def test_two_digit_years_keep_their_order():
    cells = "25/03/55", "14/07/68", "30/11/99", "01/02/04"
    assert [date[:4] for date in dates(*cells)] == ["1955", "1968", "1999", "2004"]
    assert codes(column_of(pd.Series(cells)).notes) == ["two_digit_years"]


def test_clock_times_months_and_durations_are_numbers(tmp_path):
    np.testing.assert_allclose(24 * days("6:00", "12:30:00", "6:00 PM"), [6, 12.5, 18])
    assert (
        dates("2023-12", "2024-01") == dates("Dec 2023", "Jan 2024") == ["2023-12-01", "2024-01-01"]
    )
    book = openpyxl.Workbook()
    for row in [("wait", "y"), *((datetime.timedelta(hours=5 * k), k**0.5) for k in range(40))]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    np.testing.assert_allclose(24 * read(tmp_path / "t.xlsx")[0].wait, 5 * np.arange(40), atol=1e-6)


def test_a_series_that_runs_newest_first_gets_a_warning(tmp_path):
    table = pd.DataFrame({"a": X, "b": Y}, pd.date_range("2020-01-01", periods=600)[::-1])
    with pytest.warns(UserWarning, match="newest to oldest"):
        lagged_mi(table.a, table.b, lags=1)
    table.rename_axis("day").to_csv(tmp_path / "t.csv")
    done = python("-m", "mienf_tf", "lags", tmp_path / "t.csv", "--x=a", "--y=b", "--lags=1")
    assert "newest to oldest" in done.stderr


@pytest.mark.parametrize("scale", [np.positive, np.log1p])
def test_counts_scaled_by_their_row_get_the_cause_and_the_remedy(scale):
    rng = np.random.default_rng(0)
    counts, size = rng.poisson(0.8, (700, 3)), rng.lognormal(0, 0.3, (700, 1))
    scaled = scale(5 * counts / size)
    with pytest.warns(UserWarning, match="row's total.*raw"):
        table = pairwise_mi(scaled)
    assert np.isfinite(table.iloc[0, 1]) and "scaled_counts" in table.attrs["warnings"][0][1]
    assert "scaled_counts" in codes(estimate_mi(*scaled.T[:2], effort="fast").warnings)
    inflated = counts * rng.lognormal(size=counts.shape)
    assert not estimate_mi(*inflated.T[:2], effort="fast").warnings


def test_percent_comments(tmp_path):
    head = "% A night in a clinic:\n%   A. One, B. Two, and C. Three.\n%\n"
    (tmp_path / "t.txt").write_text(
        head + "".join(f"{a} {b} \n" for a, b in zip(X, Y, strict=True))
    )
    np.testing.assert_allclose(read(tmp_path / "t.txt")[0], np.c_[X, Y])


def test_parquet_with_a_stale_range_index(tmp_path):
    table = pa.Table.from_pandas(pd.DataFrame({"a": X, "y": Y}).rename_axis("id"))
    parquet.write_table(table.slice(0, 300), tmp_path / "t.parquet")
    np.testing.assert_array_equal(read(tmp_path / "t.parquet")[0].a, X[:300])


def test_an_inch_mark_beside_quoted_line_ends(tmp_path):
    sizes = ['5" disk' if k == 5 else "big" for k in range(150_000)]
    lines = (f'{k * 0.5},{size},"first line here\nsecond line"\n' for k, size in enumerate(sizes))
    (tmp_path / "t.csv").write_text("a,size,note\n" + "".join(lines))
    found = files.read(str(tmp_path / "t.csv")).take(["a"]).a
    np.testing.assert_array_equal(found, np.arange(len(sizes)) / 2)


def test_a_stray_cell_far_down_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in [("a", "y"), *zip(X, Y, strict=True)]:
        book.active.append(row)
    book.active["XFD1048576"] = " "
    book.save(tmp_path / "t.xlsx")
    np.testing.assert_allclose(read(tmp_path / "t.xlsx")[0], np.c_[X, Y])


def test_an_overlong_line_is_refused_for_its_length(tmp_path):
    (tmp_path / "t.csv").write_text("1," * 9_000_000)
    with pytest.raises(InputError, match="line"):
        read(tmp_path / "t.csv")


def test_complex_numbers_are_two_columns():
    assert estimate_mi(X + 1j * E, Y).mi == estimate_mi(np.c_[X, E], Y).mi


def test_containers_with_objects_and_scalars():
    objects = pl.DataFrame({"o": pl.Series([1.5, 2.5], dtype=pl.Object)})
    assert column_of(objects).values.tolist() == [1.5, 2.5]
    words = pl.DataFrame({"c": pl.Series(["a", "b"], dtype=pl.Categorical)})
    assert column_of(words).words == ["a", "b"]
    scalar = xr.Dataset({"a": ("t", [1.0, 2.0]), "crs": ((), 0)})
    assert column_of(scalar).values.tolist() == [1, 2]
    mixed = pd.DataFrame({"w": np.where(E > 0, "p", "q"), "x": X}).to_numpy()
    assert MISelector(1).fit(mixed, Y).get_support().tolist() == [False, True]


def test_the_rows_of_a_pairwise_table_share_its_attrs():
    table = pairwise_mi(np.c_[X, Y, E])
    assert all(row.attrs["low"] is table.attrs["low"] for _, row in table.iterrows())
    assert table.attrs["low"][0][1] < table.iloc[0, 1] < table.attrs["high"][0][1]


def test_full_width_digits():
    assert days("\uff0d\uff11\uff0e\uff15", "2").tolist() == [-1.5, 2]


@pytest.mark.parametrize("gap", ['""', "", ","])
@pytest.mark.parametrize("gaps", [(3, 590), (0, 599)])
def test_two_files_keep_their_gaps_and_so_their_pairs(tmp_path, gap, gaps):
    for name, values, place in zip("xy", (X, Y), gaps, strict=True):
        lines = [f"{value}{gap.strip(chr(34))}" for value in (name, *values)]
        lines[1 + place] = gap
        (tmp_path / name).write_text("\n".join(lines) + "\n")
    sheets = [files.read(str(tmp_path / name)) for name in "xy"]
    x, y = files.paired({each: each.take(each.names) for each in sheets}).values()
    for found, values, place in zip((x.x, y.y), (X, Y), gaps, strict=True):
        np.testing.assert_array_equal(found, np.where(np.arange(600) == place, np.nan, values))


def test_a_stray_blank_line_in_one_of_two_files_is_no_row(tmp_path):
    (tmp_path / "x").write_text("x\n1\n\n2\n3\n")
    (tmp_path / "y").write_text("y\n4\n5\n6\n")
    sheets = [files.read(str(tmp_path / name)) for name in "xy"]
    x, y = files.paired({each: each.take(each.names) for each in sheets}).values()
    assert (x.x.tolist(), y.y.tolist()) == ([1, 2, 3], [4, 5, 6])


@pytest.mark.parametrize("block", [600, 10**6])
def test_a_file_of_one_column_keeps_its_gaps(tmp_path, monkeypatch, block):
    monkeypatch.setattr(delimited, "BLOCK", block)
    (column := pd.Series(X, name="x").mask(E > 1)).to_csv(tmp_path / "x", index=False)
    np.testing.assert_array_equal(read(tmp_path / "x")[0].x, column)


def saved_workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return str(path)


@pytest.mark.parametrize("decimal", [",", None])
def test_a_workbooks_numbers_need_no_decimal_mark(tmp_path, decimal):
    rows = [["typed", "true", "both"], *[["1,5", 1.125, 1.125], ["2,5", 2, "2,25"]] * 3]
    table = files.read(saved_workbook(tmp_path / "t.xlsx", rows), files.Format(decimal=decimal))
    assert table.take(table.names)[:2].values.tolist() == [[1.5, 1.125, 1.125], [2.5, 2, 2.25]]


def test_merged_cells_hold_their_value_and_a_merged_title_is_no_header(tmp_path):
    rows = [["Sites"], ["site", "a", "b"], *([f"s{k // 3}", k + 0.5, 7] for k in range(6))]
    path = saved_workbook(tmp_path / "t.xlsx", rows, ["A1:C1", "A3:A5", "A6:A8", "C3:C8"])
    assert read(path)[0].values.tolist() == rows[2:]


@pytest.mark.parametrize(
    ("names", "words", "encoding"),
    [
        ("価格,カテゴリー", ["コーヒー", "ジュース", "ビール"], "cp932"),
        ("yaş,şehir", ["İstanbul", "Muğla", "Eskişehir"], "cp1254"),
        ("wiek,miejscowość", ["Łódź", "Kraków", "Gdańsk"], "cp1250"),
        ("年齡,城市", ["台北", "高雄", "台中"], "big5"),
        ("temp °C,año", ["a", "b", "c"], "cp1252"),
    ],
)
def test_code_pages(tmp_path, names, words, encoding):
    lines = [names, *(f"{k}.5,{words[k % 3]}" for k in range(300))]
    (tmp_path / "t").write_text("\n".join(lines), encoding)
    found = read(tmp_path / "t")[0]
    assert ",".join(found) == names and found.iloc[:3, 1].tolist() == words


def test_one_instant_in_any_spelling_of_its_zone():
    zones = ["12:00 +02:00", "12:00 UTC+02:00", "12:00 GMT+2", "05:00 UTC-05:00", "10:00 UTC"]
    np.testing.assert_allclose(days(*(f"1970-01-02 {zone}" for zone in zones)), 1 + 10 / 24)


@pytest.mark.parametrize(
    "cells", [["2010-11", "2023-24"], ["10-19", "20-29"], ["May", "June"], ["1.2.3", "1.2.4"]]
)
def test_what_only_looks_like_a_date_is_a_label(cells):
    assert column_of(pd.Series(cells)).is_label
