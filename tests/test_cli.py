import io
import json
import re
import sys

import numpy as np
import pandas as pd
import pytest

from mienf_tf import estimate_mi
from mienf_tf.cli import arguments, devices, main
from mienf_tf.cli.wording import with_flags
from tests.support import correlated, python

X, Y, E = correlated(600)
FRAME = pd.DataFrame({"a": X, "b": Y, "=noise": E, "group": np.where(X + E > 0, "up", "down")})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(main, "_quieten", lambda: None)
    FRAME.to_csv("t.csv", index=False)
    FRAME.assign(a=FRAME.a.mask(FRAME.index == 4)).to_csv("gaps.csv", index=False)
    FRAME[:5].to_csv("few.csv", index=False)
    np.save("x.npy", X)
    np.save("y.npy", Y)
    np.save("matrix.npy", np.c_[E, X, Y])
    np.save("short.npy", Y[:-1])
    np.savez("both.npz", first=X, second=Y, mi=0.5)
    return tmp_path


@pytest.fixture
def mienf(monkeypatch, capsys):
    def run(line):
        monkeypatch.setattr(sys, "argv", ["mienf", *line.split()])
        main.main()
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    "source",
    [
        "t.csv --x=a --y=B",
        "- --x=0 --y=1",
        "matrix.npy --x=1 --y=2:",
        "--x_file=x.npy --y_file=y.npy",
        "both.npz --x=first --y=second",
        "t.csv --x=a --y_file=y.npy",
    ],
)
def test_every_source_gives_the_librarys_number(mienf, monkeypatch, source):
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BytesIO(FRAME.to_csv(index=False).encode()))
    )
    assert json.loads(mienf(f"estimate {source} --json"))["mi"] == estimate_mi(X, Y).mi


def test_a_real_process_prints_the_result_and_nothing_else(folder):
    environment = {"PYTHONPATH": ":".join(sys.path), "HOME": str(folder)}
    done = python(
        "-m", "mienf_tf", "estimate", "t.csv", "--x=a", "--y=b", cwd=folder, env=environment
    )
    assert done.stderr == "" and done.stdout == f"{estimate_mi(X, Y)}\n"
    assert all(word in done.stdout for word in ("nats", "bits", "95% interval", "correlation"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--help", None),
        ("estimate --help", None),
        ("estimate gaps.csv --x=a --y=b", "1 in 'a'"),
        ("estimate --x_file=x.npy --y_file=short.npy", "lengths differ"),
        ("estimate few.csv --x=a --y=b", "Too few rows"),
        ("estimate none.csv --x=a --y=b", "no file none.csv"),
        ("estimate t.csv --x=a --y=grop", "Did you mean 'group'"),
        ("estimate t.csv --x=a --y=b --plot=no/p.png", "does not exist"),
        ("estimate t.csv --x=a --y=b --efort=fast", "effort"),
        ("estimate t.csv", "--x"),
        ("rank gaps.csv --target=b", "1 in 'a'"),
        ("rank t.csv --target=b --output=t.csv", "overwritten"),
        ("score t.csv t.csv", "not a fitted model"),
    ],
)
def test_help_and_input_errors_need_no_tensorflow(folder, line, cause):
    (folder / "tensorflow.py").write_text("raise SystemExit('TensorFlow was imported')")
    environment = {"PYTHONPATH": ":".join(sys.path)}
    done = python("-m", "mienf_tf", *line.split(), check=False, cwd=folder, env=environment)
    if cause is None:
        assert done.returncode == 0 and "usage: mienf" in done.stdout
    else:
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
        assert cause in done.stderr


def test_the_test_the_rivals_and_conditioning(mienf):
    report = json.loads(mienf("estimate t.csv --x=a --y=b --test --compare --json"))
    assert report["p_value"] == 0.002
    assert report["baselines"] == pytest.approx(
        dict.fromkeys(["cca", "ksg", "wkl"], 0.511), abs=0.12
    )
    assert "Conditional MI" in mienf(
        "estimate t.csv --x=a --y=b --given=group --strategy=one_device --effort=fast"
    )


def test_a_saved_model_scores_new_rows_by_their_words(mienf, folder):
    mienf("estimate t.csv --x=a --y=group --save=m.keras --export=served --plot=p.png")
    assert (folder / "served/saved_model.pb").exists() and (folder / "p.png").exists()
    pd.DataFrame({"Group": ["up", "up", "aside", None], "a": [2, -2, 1, 1]}).to_csv(
        "new.csv", index=False
    )
    with pytest.warns(UserWarning, match="never saw"):
        pmi = pd.read_csv(io.StringIO(mienf("score m.keras new.csv --missing=drop"))).pmi
    assert pmi[0] > 0.5 and pmi[1] < -1 and pmi[2] == 0 and np.isnan(pmi[3])


def test_tables_are_csv_without_formulas(mienf):
    ranking = pd.read_csv(io.StringIO(mienf("rank t.csv --target=b --plot=r.png")))
    assert list(ranking.column) == ["a", "group", "'=noise"]
    assert mienf("pairwise t.csv --columns=a,=noise --output=p.csv --plot=p.png") == ""
    assert list(pd.read_csv("p.csv", index_col=0)) == ["a", "'=noise"]


def test_the_demo_lands_near_its_truths(mienf):
    lines = mienf("demo").splitlines()
    numbers = np.array([line[30:48].split() for line in lines[3:7]], float)
    np.testing.assert_allclose(numbers[:, 1], numbers[:, 0], atol=0.12)
    assert any(line.startswith("Mutual information") for line in lines)


@pytest.mark.parametrize(
    ("failure", "status", "words"),
    [(KeyboardInterrupt(), 130, "Interrupted"), (OSError(28, "", "m.keras"), 1, "No space left")],
)
def test_interruptions_end_in_one_line(mienf, monkeypatch, capsys, failure, status, words):
    def fail(*arguments, **options):
        raise failure

    monkeypatch.setattr("keras.Model.save", fail)
    with pytest.raises(SystemExit) as stop:
        mienf("estimate t.csv --x=a --y=b --save=m.keras")
    printed = capsys.readouterr()
    assert stop.value.code == status and words in printed.err and "nats" in printed.out


@pytest.mark.parametrize("flag", ["--save=m.keras", "--flow=realnvp --effort=fast"])
def test_tensorflow_lets_gpu_memory_grow_and_makes_seeds_repeat(mienf, monkeypatch, flag):
    calls = []
    devices.set_up.cache_clear()
    monkeypatch.setattr(
        "tensorflow.config.list_physical_devices", lambda kind="": ["gpu"] * (kind == "GPU")
    )
    for name in ("set_memory_growth", "enable_op_determinism"):
        monkeypatch.setattr(
            f"tensorflow.config.experimental.{name}", lambda *args: calls.append(args)
        )
    monkeypatch.setattr(
        "tensorflow.config.experimental.get_memory_growth", lambda _: bool(calls) or None
    )
    mienf(f"estimate t.csv --x=a,=noise --y=b {flag}")
    assert calls == [("gpu", True), ()]


def test_groups_order_and_a_row_of_totals(mienf):
    table = FRAME.assign(site=np.arange(600) % 40)
    pd.concat([table, table.sum(numeric_only=True).to_frame().T]).to_csv("sums.csv", index=False)
    report = json.loads(mienf("estimate sums.csv --x=a --y=b --groups=site --json"))
    assert report["mi"] == estimate_mi(X, Y, groups=table.site).mi
    assert [note["code"] for note in report["notes"]] == ["total_row"]
    assert "held out in blocks" in " ".join(
        mienf("estimate t.csv --x=a --y=b --order=series").split()
    )
    with pytest.warns(UserWarning, match="Line 602"):
        assert "site" not in mienf("rank sums.csv --target=b --columns=a,site --groups=site")


def test_series_and_selection(mienf, folder):
    FRAME.assign(later=np.roll(X, 1) + E, trial=np.arange(600) // 200).to_csv("s.csv", index=False)
    flow = json.loads(
        mienf("transfer s.csv --source=a --target=later --groups=trial --test --json")
    )
    assert flow["mi"] == pytest.approx(np.log(2) / 2, abs=0.08)
    assert (flow["history"], flow["rows"]) == (1, 597) and flow["p_value"] < 0.02
    lags = pd.read_csv(io.StringIO(mienf("lags s.csv --x=a --y=later --lags=-1:2,5 --plot=l.png")))
    assert lags.lag.tolist() == [-1, 0, 1, 2, 5] and lags.lag[lags.mi.idxmax()] == 1
    steps = pd.read_csv(io.StringIO(mienf("select t.csv --target=b --plot=s.png")))
    assert steps.column.tolist() == ["a"] and len(list(folder.glob("*.png"))) == 2


def test_an_empty_selection_says_so(mienf, folder):
    with pytest.warns(UserWarning, match="No column tells more"):
        printed = mienf("select t.csv --target=a --columns==noise --effort=fast --plot=s.png")
    assert pd.read_csv(io.StringIO(printed)).empty and (folder / "s.png").exists()


@pytest.mark.parametrize("command", arguments.COMMANDS)
def test_help_keeps_each_flag_apart_from_its_text(mienf, command):
    listed = re.findall(r"^  --(\S+)", mienf(f"{command} --help"), re.MULTILINE)
    assert listed == arguments.COMMANDS[command].flags.split()


def test_messages_name_the_flag_and_in_python_the_option(mienf, capsys):
    with pytest.raises(SystemExit):
        mienf("estimate gaps.csv --x=a --y=b")
    assert "with --missing=drop." in capsys.readouterr().err
    with pytest.raises(ValueError, match=r'with missing="drop"\.$'):
        estimate_mi(pd.read_csv("gaps.csv").a, Y)
    assert with_flags("""Check 'order="x"' or `given`.""") == """Check 'order="x"' or --given."""


def as_table(text):
    return pd.read_csv(io.StringIO(text), index_col=0)


def test_rank_and_pairwise_take_given_and_keep_small_p_values(mienf):
    ranking = as_table(mienf("rank t.csv --target=a --given=b --test"))
    assert list(ranking.index) == ["group", "'=noise"] and 0 < ranking.p_value.iloc[0] < 1e-9
    pairs = pd.read_csv(io.StringIO(mienf("pairwise t.csv --columns=b,=noise --given=a --test")))
    assert len(pairs) == 1 and pairs.q_value[0] > 0.05


def test_explain_select_and_network(mienf, folder):
    shares = as_table(mienf("explain t.csv --target=b --blocks=rest==noise,group --plot=e.png"))
    assert list(shares.index) == ["a", "rest"] and (folder / "e.png").exists()
    assert list(as_table(mienf("select t.csv --target=b --keep=group")).index) == ["group", "a"]
    FRAME.assign(b=np.roll(Y, 2)).to_csv("series.csv", index=False)
    links = pd.read_csv(
        io.StringIO(mienf("network series.csv --columns=a,b --lags=3 --plot=n.png"))
    )
    assert links[["source", "target", "lag"]].values.tolist() == [["a", "b", 2]]
    assert (
        json.loads(mienf("transfer series.csv --source=a --target=b --lag=auto --json"))["lag"] == 2
    )


def test_network_takes_what_the_user_knows(mienf):
    line = "network t.csv --targets=a,b --required=b,=noise --forbidden=a,group --time_limit=100"
    links = pd.read_csv(io.StringIO(mienf(line)))
    assert links[["source", "target", "sign"]].values.tolist()[0] == ["a", "b", 1]
    pairs = set(zip(links.source, links.target, strict=True))
    assert ("b", "'=noise") in pairs and ("a", "group") not in pairs


def test_compare_takes_sets_of_columns_or_files(mienf):
    by_sets = as_table(mienf("compare t.csv --target=b --sets=coarse=group;a --plot=c.png"))
    assert list(by_sets.index) == ["coarse", "a"] and by_sets.difference_low["a"] > 0.2
    np.save("noise.npy", np.c_[E, E[::-1]])
    by_files = as_table(mienf("compare x.npy noise.npy --y_file=y.npy"))
    assert by_files.mi["x.npy"] == by_sets.mi["a"] and by_files.difference_high["noise.npy"] < -0.3
