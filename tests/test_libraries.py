"""Where we meet other libraries, their conventions hold."""

import ast
import datetime
import gc
import io
import warnings
import zipfile

import joblib
import keras
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import sklearn
from causallearn.search.ConstraintBased.PC import pc
from causallearn.utils.cit import CIT
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from tigramite.data_processing import DataFrame
from tigramite.pcmci import PCMCI

import mienf_tf.adapters.causal_learn
from mienf_tf import (
    InputError,
    MISelector,
    baselines,
    datasets,
    estimate_mi,
    explain,
    rank_features,
)
from mienf_tf.adapters.tigramite import MIENFTest
from mienf_tf.data import dates
from mienf_tf.data.formats import files
from mienf_tf.engine.preprocessing.design import Design
from tests.support import ROOT, codes, column_of, python

A, B, NOISE = np.random.default_rng(0).normal(size=(3, 400))


def test_the_selector_is_routed_its_sample_weights():
    X, weights = np.c_[A, B], np.arange(400) % 2.0
    y = np.where(weights, A, B) + 0.3 * NOISE
    with sklearn.config_context(enable_metadata_routing=True):
        last = LinearRegression().set_fit_request(sample_weight=True)
        with pytest.raises(sklearn.exceptions.UnsetMetadataPassedError):
            make_pipeline(MISelector(), last).fit(X, y, sample_weight=weights)
        steps = make_pipeline(MISelector().set_fit_request(sample_weight=True), last)
        assert steps.fit(X, y, sample_weight=weights)[0].get_support().tolist() == [True, False]
    with pytest.raises(InputError, match="not both"):
        MISelector().fit(X, y, weights=weights, sample_weight=weights)


def test_the_selector_keeps_each_columns_type():
    days = pd.Timestamp("2020") + pd.to_timedelta(np.round(100 * NOISE), "D")
    table = pd.DataFrame({"a": A, "day": days, "kind": np.where(B > 0, "u", "v")})
    assert MISelector(1).fit_transform(table, A + B / 99).dtype == float
    for library, X in (("pandas", table), ("polars", pl.from_pandas(table))):
        chosen = MISelector(3).set_output(transform=library).fit_transform(X, A + B + NOISE)
        assert chosen.equals(X)
    crossed = MISelector(3).set_output(transform="polars").fit_transform(table, A + B + NOISE)
    assert crossed.equals(pl.from_pandas(table))


def test_the_selector_pairs_rows_by_position():
    X = pd.DataFrame({"a": A, "b": B}, range(5, 405))
    step = FunctionTransformer(lambda frame: frame.reset_index(drop=True))
    assert make_pipeline(step, MISelector()).fit(X, X.a + NOISE)[1].support_.tolist() == [1, 0]
    with pytest.warns(UserWarning, match="paired by position"):
        MISelector().fit(X, X.a[::-1])


def test_causal_learn_refuses_a_cache_that_is_not_ours(tmp_path):
    data = np.random.default_rng(0).normal(size=(1000, 2))
    for name in ("fisherz", "mienf"):
        test = CIT(data, name, cache_path=f"{tmp_path}/{name}.json")
        p_value, test.SAVE_CACHE_CYCLE_SECONDS = test(0, 1), -1
        test.save_to_local_cache()
    assert p_value in CIT(data, "mienf", cache_path=f"{tmp_path}/mienf.json").pvalue_cache.values()
    with pytest.raises(InputError, match="another test"):
        CIT(data, "mienf", cache_path=f"{tmp_path}/fisherz.json")
    data[500] = 9
    with pytest.raises(InputError, match="other data"):
        CIT(data, "mienf", cache_path=f"{tmp_path}/mienf.json")


def test_causal_learn_honours_masks_and_warns_of_mvpc():
    masked = np.ma.masked_values(np.where(NOISE[:, None] > 1, 999, np.c_[A, B]), 999)
    assert CIT(masked, "mienf")(0, 1) == CIT(masked.filled(np.nan), "mienf")(0, 1) > 0.05
    with pytest.warns(UserWarning, match="linear test"):
        pc(masked.filled(np.nan), 0.01, "mienf", mvpc=True, show_progress=False)
    assert mienf_tf.adapters.causal_learn.MIENFTest is type(CIT(masked, "mienf"))


def test_tigramite_gets_signs_and_chooses_its_level():
    for slope in (0.8, -0.8):
        value = MIENFTest().run_test_raw(A[:, None], (slope * A + 0.6 * B)[:, None])[0]
        assert value * slope > 0.5
    frame = DataFrame(np.c_[A, np.roll(A, 1) ** 2 + B])
    found = PCMCI(frame, MIENFTest()).run_pcmci(tau_max=1, pc_alpha=None, alpha_level=0.001)
    assert np.argwhere(found["graph"] == "-->").tolist() == [[0, 1, 1]]


def test_a_dask_cluster_gives_the_same_answers():
    code = """
import distributed, joblib, numpy as np, pandas as pd, sys, mienf_tf
table = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 4)).cumsum(axis=1)).add_prefix("c")
def answers():
    ranked, shares = (f(table, "c3") for f in (mienf_tf.rank_features, mienf_tf.explain))
    return ranked, shares, mienf_tf.pairwise_mi(table), mienf_tf.infer_network(table)
alone = answers()
options = {"host": "127.0.0.1", "dashboard_address": None}
options["worker_dashboard_address"] = "127.0.0.1:0"
options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
with distributed.Client(n_workers=2, threads_per_worker=1, **options) as client:
    with joblib.parallel_config("dask"):
        for ours, theirs in zip(alone, answers()):
            pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    used = client.run(lambda: ("mienf_tf" in sys.modules, "tensorflow" in sys.modules))
assert set(used.values()) == {(True, False)}, used
"""
    python("-c", f"import os; os.environ['MIENF_LAZY_IMPORT'] = '1'\n{code}")


def test_joblibs_threads_give_the_same_answers():
    table = pd.DataFrame({"a": A, "b": B, "y": A + B + NOISE})
    with joblib.parallel_config("threading", n_jobs=2):
        threaded = explain(table, "y")
    pd.testing.assert_frame_equal(threaded, explain(table, "y"))


def sheet_of(path, cell, number_format="General"):
    book = openpyxl.Workbook()
    book.active.append(["a", "b"])
    for row in range(30):
        book.active.append([row / 7, cell(row)])
        book.active.cell(row + 2, 2).number_format = number_format
    book.save(path)
    return files.read(str(path))


def test_excel_times_past_midnight_are_times(tmp_path):
    found = sheet_of(tmp_path / "t.xlsx", lambda row: row / 24, "h:mm").take(["b"]).b
    np.testing.assert_allclose(24 * found, np.arange(30), atol=1e-6)
    day = datetime.datetime(1900, 3, 1)
    assert sheet_of(tmp_path / "t.xlsx", lambda _: day, "yyyy-mm-dd").take(["b"]).b.min() == day


@pytest.mark.parametrize("stored", [b"", b"0", b"7"])
def test_formulas_that_were_never_calculated_are_refused(tmp_path, stored):
    sheet_of(path := tmp_path / "t.xlsx", lambda row: f"=2*A{row + 2}")
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            text = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, text.replace(b"<v></v>", b"<v>%s</v>" % stored))
    table = files.read(str(path))
    assert len(table.take(["a"])) == 30
    if stored == b"7":
        assert set(table.take(["b"]).b) == {7}
    else:
        with pytest.raises(InputError, match="formulas in 'b' were never calculated"):
            table.take(["b"])


@pytest.mark.parametrize("rows", [3, 40, 2000])
@pytest.mark.parametrize(
    ("header", "cells", "encoding"),
    [
        ("größe", ["é", "b"], "cp1252"),
        ("año", ["sí", "no"], "cp1252"),
        ("µg/l", ["x", "y"], "cp1252"),
        ("prix €", ["Côte", "Île"], "cp1252"),
        ("a", ["Müller", "Meier"], "cp1252"),
        ("płeć", ["mężczyzna", "kobieta"], "cp1250"),
        ("性別と年齢", ["男性", "女性"], "cp932"),
    ],
)
def test_short_files_in_legacy_encodings(tmp_path, rows, header, cells, encoding):
    lines = [f"{k}.5;{cells[k % 2]}" for k in range(rows)]
    (tmp_path / "t").write_bytes("\n".join([f"n;{header}", *lines]).encode(encoding))
    assert list(files.read(str(tmp_path / "t")).take([header])[header][:2]) == cells


def test_signs_of_money_and_a_wrong_encoding(tmp_path):
    (path := tmp_path / "t").write_bytes("a;b\n£5;1\xa0234,5\n£7;2\xa0000,5\n".encode("cp1252"))
    assert files.read(str(path)).take(["a", "b"]).to_numpy().tolist() == [[5, 1234.5], [7, 2000.5]]
    with pytest.raises(InputError, match="not utf-8 text"):
        files.read(str(path), files.Format(encoding="utf-8"))


def test_pandas_reads_every_shape_of_date_without_a_warning():
    days = ["2020-02-01", "2020/2/1", "1 Feb 2020", "01-Feb-20", "February 1, 2020", "01.02.2020"]
    months = ["2020-02", "2020M02", "02/2020", "Feb 2020", "Feb '20", "Feb-20", "2020/2"]
    with warnings.catch_warnings(action="error"):
        for cells in ([*days, *months], months, months[::-1]):
            found = dates.read([*cells, "13/02/2020 12:00"], "day", [])
            assert found.tolist() == [18293] * len(cells) + [18305.5]


def test_labels_that_differ_in_width_and_wide_integers():
    assert codes(column_of(pd.Series(["ＡＢ", "AB", "c"] * 9)).notes) == ["similar_labels"]
    wide = column_of(pl.DataFrame({"v": pl.Series(range(60), dtype=pl.Int128)}))
    assert wide.values.tolist() == list(range(60))


def test_a_censored_outcome_gets_a_warning():
    time, event = np.exp(A), B > 0
    record = np.rec.fromarrays([event, time], names="e,t")
    assert "censored_outcome" in codes(estimate_mi(NOISE, record, effort="fast").warnings)
    assert not estimate_mi(NOISE, pd.DataFrame({"e": event, "t": time}), effort="fast").warnings
    table = pd.DataFrame({"a": A + NOISE, "b": NOISE, "time": time, "status": event})
    with pytest.warns(UserWarning, match="censored_outcome"):
        assert list(rank_features(table, ["time", "status"]).index) == ["a", "b"]
    with pytest.warns(UserWarning, match="observed pair"):
        explain(table, ["time", "status"])


def test_the_baselines_ignore_mixed_precision():
    images = datasets.blobs(100, size=4)[:2]
    keras.mixed_precision.set_global_policy("mixed_float16")
    try:
        found = baselines.mine(A, A + B, steps=5), baselines.autoencoder_wkl(*images, steps=2)
        assert np.isfinite(found).all() and keras.config.dtype_policy().name == "mixed_float16"
    finally:
        keras.mixed_precision.set_global_policy("float32")


def test_determinism_keeps_xla():
    code = "import tensorflow as tf, mienf_tf; tf.config.experimental.enable_op_determinism()\n"
    code += "(model := mienf_tf.MIENF('linear', 'linear', 'mixture')).compile()\n"
    code += "tf.random.set_seed(0); model.fit(*mienf_tf.datasets.gaussian(99)[:2], verbose=0)\n"
    done = python("-c", f"{code}print(model.jit_compile)")
    assert done.stdout == "True\n" and "jit_compile" not in done.stderr


def test_every_sort_that_ties_could_turn_is_stable():
    loose = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "mienf_tf").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call)
        and getattr(node.func, "attr", "") in ("argsort", "argpartition", "sort_values")
        and "stable" not in ast.unparse(node)
    ]
    assert loose == []


def test_no_fit_outlives_its_question():
    def designs():
        gc.collect()
        return sum(isinstance(each, Design) for each in gc.get_objects())

    before = designs()
    explain(pd.DataFrame({"a": A, "b": B}), A + B + NOISE)
    assert designs() <= before
