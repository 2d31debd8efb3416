import gzip
import pickle

import numpy as np
import pandas as pd
import pytest

from mienf_tf import InputError
from mienf_tf.data import files, output
from mienf_tf.data.table import select

CLEAN = pd.DataFrame(
    {
        "größe": [1234.5, -0.25, 17.0, 1000000.125, 3.5, 8.0],
        "dose": [1.0, 2.0, np.nan, 4000.0, 5.0, 6.0],
        "group": ["é", "b", "é", "b", "b", "é"],
    }
)
CSV = CLEAN.to_csv(index=False)


def spelled(decimal, thousands, separator):
    def cell(value):
        text = "" if np.isnan(value) else f"{value:,}"
        return text.translate(str.maketrans({".": decimal, ",": thousands}))

    return CLEAN.assign(größe=CLEAN.größe.map(cell), dose=CLEAN.dose.map(cell)).to_csv(
        index=False, sep=separator
    )


FORMS = {
    **{
        f"separator {mark!r}": CLEAN.to_csv(index=False, sep=mark, na_rep="NA").encode()
        for mark in ",;\t| "
    },
    **{code: CSV.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{
        f"missing {word}": CLEAN.to_csv(index=False, na_rep=word).encode()
        for word in ("N/A", "null", "-", "?", "#N/A")
    },
    "decimal commas": spelled(",", "", ";").encode(),
    "quoted decimal commas": spelled(",", "", ",").encode(),
    "thousands commas": spelled(".", ",", ",").encode(),
    "thousands points": spelled(",", ".", ";").encode(),
    "thousands spaces": spelled(",", "\u00a0", "\t").encode(),
    "title": f"Trial 7, week 2\n\n{CSV}".encode(),
    "padded title": f"Trial 7,,\n,,\n{CSV}".encode(),
    "comments": f"# made by a, b, c\n{CSV}# end\n".encode(),
    "declared separator": ("sep=;\n" + CSV.replace(",", ";")).encode(),
    "blank rows": CSV.replace("\n", "\n,,\n\n").encode(),
    "spaces": CSV.replace(",", " ,  ").encode(),
    "windows": CSV.replace("\n", "\r\n").encode(),
    "old mac": CSV.replace("\n", "\r").encode(),
    "trailing separator": CSV.replace("\n", ",\n").encode(),
    "upper case": ("GRÖSSE,Dose,GROUP" + CSV[CSV.index("\n") :]).encode(),
    "row names": CLEAN.to_csv(index_label=False).encode(),
    "gzip": gzip.compress(CSV.encode()),
    "parquet": CLEAN.to_parquet(),
}


def read(tmp_path, raw, wanted="größe,dose,group", **form):
    (tmp_path / "data").write_bytes(raw)
    table = files.read(str(tmp_path / "data"), files.Format(**form))
    return table.take(select(table.names, wanted))


def assert_clean(frame):
    np.testing.assert_array_equal(frame.iloc[:, :2].to_numpy(float), CLEAN.iloc[:, :2])
    assert list(frame.iloc[:, 2]) == list(CLEAN.group)


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it(tmp_path, form):
    assert_clean(read(tmp_path, FORMS[form]))


def test_no_header(tmp_path):
    assert_clean(read(tmp_path, CLEAN.to_csv(index=False, header=False).encode(), "0:2,-1"))


def test_numpys_own_header(tmp_path):
    np.savetxt(tmp_path / "t", [[1, 2], [3, 4], [5, 6]], header="a b")
    assert read(tmp_path, (tmp_path / "t").read_bytes(), "b").b.tolist() == [2, 4, 6]


def test_a_cyrillic_code_page(tmp_path):
    text = "возраст пациента;группа лечения\n" + "1;первая группа\n2;вторая группа\n" * 9
    assert len(read(tmp_path, text.encode("cp1251"), "возраст пациента")) == 18


def test_workbooks(tmp_path):
    with pd.ExcelWriter(tmp_path / "w.xlsx") as writer:
        CLEAN.to_excel(writer, sheet_name="data", index=False, startrow=2)
        CLEAN[:2].to_excel(writer, sheet_name="draft")
    assert_clean(read(tmp_path, (tmp_path / "w.xlsx").read_bytes(), sheet="Data"))
    with pytest.raises(InputError, match="--sheet"):
        files.read(str(tmp_path / "w.xlsx"))


def test_dates_become_days(tmp_path):
    frame = read(
        tmp_path,
        b'a,b,c\n1970-01-03,13/01/1970,5 Jan 1970\n1970-02-01,02/01/1970,"March 1, 1970"\n',
        "*",
    )
    assert frame.to_numpy().tolist() == [[2, 12, 4], [31, 1, 59]]


AMBIGUOUS = b"a;b\n1,234;1\n987;2\n2,500;3\n"


def test_a_flag_settles_an_ambiguous_mark(tmp_path):
    assert read(tmp_path, AMBIGUOUS, "a", decimal=",").a.tolist() == [1.234, 987, 2.5]
    assert read(tmp_path, AMBIGUOUS, "a", decimal=".").a.tolist() == [1234, 987, 2500]


@pytest.mark.parametrize(
    ("raw", "wanted", "cause"),
    [
        (AMBIGUOUS, "a", "--decimal"),
        (CSV.replace("17.0", "seventeen").encode(), "größe", "line 4 has 'seventeen'"),
        (CSV.encode(), "dos", "Did you mean 'dose'"),
        (CSV.encode(), "7", "0 to 2"),
        (b"a,a\n1,2\n3,4\n", "a", "could mean"),
        (b"a,b\n1,2\n3,4,5\n6,7\n8,9\n", "a", "Line 3"),
        (b"a,b\n01/02/2024,1\n03/04/2024,2\n", "a", "month first"),
        (b"", "a", "empty"),
        (b"a,b\n", "a", "no rows"),
        (bytes(range(256)) * 9, "a", "not text"),
        (gzip.compress(CSV.encode())[:30], "a", "Cannot read"),
        (pickle.dumps([1]), "a", "pickled"),
    ],
)
def test_refusals_name_the_cause(tmp_path, raw, wanted, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, raw, wanted)


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_pickled_arrays_are_refused(tmp_path, save):
    with open(tmp_path / "a", "wb") as file:
        save(file, np.array([{}], object))
    with pytest.raises(InputError, match="pickled"):
        files.read(str(tmp_path / "a"))


def test_globs_and_names_with_commas():
    assert select(["a1", "b", "A2", "mass, kg"], "a*") == ["a1", "A2"]
    assert select(["a1", "mass, kg"], "Mass, kg") == ["mass, kg"]


def test_no_name_becomes_a_formula():
    table = pd.DataFrame({"=SUM(A1)": [-1.5], " @x": ["+cmd"]}, index=["-2+3"])
    assert output.csv_text(table, index=True) == ",'=SUM(A1),' @x\n'-2+3,-1.5,'+cmd\n"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(OSError, match="full"), output.replacing_file(tmp_path / "out") as scratch:
        scratch.write_text("half")
        raise OSError("full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    with (
        pytest.raises(InputError, match="something else"),
        output.replacing_folder(tmp_path, marker="m"),
    ):
        pass
