import gzip
import io
import pickle
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mienf_tf import InputError
from mienf_tf.data import dates, limits, writing
from mienf_tf.data.formats import delimited, files
from mienf_tf.data.names import select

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
    "parquet with its index as a column too": CLEAN.set_index("group", drop=False).to_parquet(),
    "parquet with an odd column": CLEAN.assign(
        odd=pd.array([[1.0]] * 6, pd.ArrowDtype(pa.list_(pa.float64())))
    ).to_parquet(),
    "long cell": CLEAN.assign(text=["w " * 70_000, *"abcde"]).to_csv(index=False).encode(),
    "fence": f"Here it is:\n```csv\n{CSV}```\nAnything else?".encode(),
    "units": CSV.replace("group\n", "group\ncm,mg/l,\n").encode(),
    "dashes for units": CSV.replace("group\n", "group\n-,-,\n").encode(),
    "total by its label": f"{CSV}1,2,Gesamt\n".encode(),
    "total and mean": f"{CSV}1,2,Total\n3,4,Mean\n".encode(),
    "total by its sum": f"{CSV}{CLEAN.größe.sum()},4014,Iomlán\n".encode(),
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
    assert frame.apply(dates.days_of).to_numpy().tolist() == [[2, 12, 4], [31, 1, 59]]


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
    assert writing.csv_text(table, index=True) == ",'=SUM(A1),' @x\n'-2+3,-1.5,'+cmd\n"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(OSError, match="full"), writing.replacing_file(tmp_path / "out") as scratch:
        scratch.write_text("half")
        raise OSError("full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    with (
        pytest.raises(InputError, match="something else"),
        writing.replacing_folder(tmp_path, marker="m"),
    ):
        pass


def test_what_is_left_out_is_noted_and_a_row_of_data_is_not(tmp_path):
    (tmp_path / "t").write_text("Harvest, spring\n\nincome,dose\n$,mg\n3,1\n4,0\n5,0\n2,1\n14,2\n")
    table = files.read(str(tmp_path / "t"))
    assert table.take(["dose"]).dose.tolist() == [1, 0, 0, 1]
    assert [note.code for note in table.notes] == ["units_row", "total_row"]
    kept = read(tmp_path, b"kind,a\nfree,NA\ntotal,1\nfree,-1\nfree,1\ntotal,1\n", "*")
    assert len(kept) == 5


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        for title, sheet in sheets.items():
            sheet.to_excel(writer, sheet_name=title, index=False)
    return buffer.getvalue()


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    notes = pd.DataFrame({"About": ["Measured in spring", "Ask the lab"]})
    assert_clean(read(tmp_path, workbook(notes=notes, data=CLEAN)))


def test_damaged_workbook_xml_is_named(tmp_path):
    with zipfile.ZipFile(io.BytesIO(workbook(data=CLEAN))) as good:
        parts = {name: good.read(name) for name in good.namelist()}
    with zipfile.ZipFile(damaged := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part[:-200] if "sheet1" in name else part)
    with pytest.raises(InputError, match="Cannot read"):
        read(tmp_path, damaged.getvalue())


def test_a_far_date(tmp_path):
    found = read(tmp_path, b"a,b\n1970-01-03,1\n9999-12-31,2\n", "a").a
    assert dates.days_of(found).tolist() == [2, 2932896]


@pytest.mark.parametrize(
    ("raw", "cause"),
    [(gzip.compress(b"1,2\n" * 10**6), "100 times its size"), (b"a,b\n" + b"1" * 10**7, "line of")],
)
def test_the_limits_on_unpacked_bytes_and_on_a_line(tmp_path, monkeypatch, raw, cause):
    monkeypatch.setattr(limits, "UNPACKED_ALLOWANCE", 1000)
    monkeypatch.setattr(limits, "MAX_LINE", 10**6)
    with pytest.raises(InputError, match=cause):
        read(tmp_path, raw, "0")


def long_table(seed, rows=300):
    rng = np.random.default_rng(seed)
    words = rng.choice(["é", "b, c", 'say "hi"', "two\nlines"][: 2 + seed % 3], rows)
    frame = pd.DataFrame({"a": rng.normal(0, 1e4, rows).round(3), "word": words})
    return frame.assign(n=np.where(rng.random(rows) < 0.05, np.nan, rng.integers(99, size=rows)))


WRITERS = {
    "csv": lambda t: t.to_csv(index=False).encode(),
    "european": lambda t: t.to_csv(index=False, sep=";", decimal=",", na_rep="-").encode("cp1252"),
    "utf-16": lambda t: t.to_csv(index=False, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "total": lambda t: f"{t.to_csv(index=False)}{t.a.sum():.2f},Iomlán,\n".encode(),
    "fence": lambda t: f"```\n{t.to_csv(index=False)}```\n".encode(),
    "joined": lambda t: (
        t[:150].to_csv(index=False) + ",,\n" + t[150:].to_csv(index=False)
    ).encode(),
    "joined at once": lambda t: (
        t[:150].to_csv(index=False) + t[150:].to_csv(index=False)
    ).encode(),
    "spaces": lambda t: t.to_csv(index=False).replace(",", ", ").replace("b,  c", "b, c").encode(),
    "ragged": lambda t: t.to_csv(index=False).replace(",\n", "\n# a gap\n").encode(),
    "gzip": lambda t: gzip.compress(t.to_csv(index=False).encode()),
    "parquet": lambda t: t.to_parquet(),
    "xlsx": lambda t: workbook(data=t),
}


@pytest.mark.parametrize("form", WRITERS)
@given(st.integers(0, 999), st.sampled_from([600, 1500, 10**6]))
def test_any_table_reads_back_equal_in_blocks_of_any_size(tmp_path_factory, form, seed, block):
    table = long_table(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "BLOCK", block)
        found = read(tmp_path_factory.getbasetemp(), WRITERS[form](table), "a,n,word")
    np.testing.assert_array_equal(found[["a", "n"]], table[["a", "n"]])
    assert list(found.word) == list(table.word)


def test_a_stray_word_in_a_late_block_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK", 600)
    lines = [f"{k}.5,{k}" for k in range(900)]
    lines[500] = "oops,1"
    with pytest.raises(InputError, match="line 502 has 'oops'"):
        read(tmp_path, "\n".join(["a,b", *lines]).encode(), "a")


def packed_arrays(table):
    np.savez_compressed(buffer := io.BytesIO(), a=table.a, n=table.n)
    return buffer.getvalue()


@pytest.mark.parametrize("write", [*WRITERS.values(), packed_arrays], ids=[*WRITERS, "npz"])
@given(st.integers(0, 10**6))
def test_damaged_bytes_raise_only_input_errors(tmp_path_factory, write, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "damaged"
    raw = np.frombuffer(write(long_table(seed, 160)), np.uint8).copy()
    raw[rng.integers(len(raw), size=seed % 9)] = rng.integers(256, size=seed % 9)
    path.write_bytes(raw[: rng.integers(len(raw)) if seed % 3 == 0 else None].tobytes())
    try:
        table = files.as_table(files.read(str(path)), "damaged")
        assert list(table.take(table.names)) == table.names
    except InputError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("line", "cause"), [("1,2,3", "Line 502 .* 3 cells"), ('1,"2', "never closed")]
)
@pytest.mark.parametrize("end", ["", ","])
def test_a_bad_row_in_a_late_block_is_named(tmp_path, monkeypatch, line, cause, end):
    monkeypatch.setattr(delimited, "BLOCK", 600)
    lines = [f"{k}.5,{k}{end}" for k in range(900)]
    lines[500] = line
    with pytest.raises(InputError, match=cause):
        read(tmp_path, "\n".join(["a,b", *lines]).encode(), "a")


def test_a_long_file_of_aligned_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK", 600)
    table = long_table(0, 6000)[["a", "n"]]
    found = read(tmp_path, table.to_string(index=False).encode(), "a,n")
    np.testing.assert_array_equal(found, table)
