import multiprocessing
import runpy
import sys

import numpy as np
import pandas as pd
import pytest

from experiments import run_all
from experiments.harness.ledger import Ledger
from experiments.tasks import families
from mienf_tf import datasets
from tests.support import ROOT, python


def run_binary(name, *flags):
    """In a process of its own, for its flags, forked from one that has imported the package."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["mienf_tf.questions.estimate", "matplotlib.figure"])
    process = context.Process(target=_as_main, args=(str(ROOT / "experiments" / name), flags))
    process.start()
    process.join(500)
    process.kill()
    assert process.exitcode == 0


def _as_main(path, flags):
    sys.argv = [path, *flags]
    runpy.run_path(path, run_name="__main__")


def test_the_benchmark_runs_a_folder_and_resumes(tmp_path):
    line = ("benchmark.py", f"--tasks_dir={tmp_path}", f"--output={tmp_path}/out.csv")
    np.savez(tmp_path / "=first.npz", **datasets.gaussian(1000, mi=0.5)._asdict())
    run_binary(*line)
    before = pd.read_csv(tmp_path / "out.csv")
    np.savez(tmp_path / "second.npz", **datasets.uniform(1000, dim=2, mi=1.0)._asdict())
    assert "runs: 2" in python(f"experiments/{line[0]}", *line[1:]).stdout
    after = pd.read_csv(tmp_path / "out.csv")
    assert list(after.task) == ["'=first", "second"] and after.seconds[0] == before.seconds[0]
    assert (after.low < after.estimate).all() and (after.estimate < after.high).all()
    np.testing.assert_allclose(after.estimate, after.truth, atol=0.1)


def test_one_command_writes_every_stored_result(tmp_path):
    assert {path.stem for path in (ROOT / "experiments/results").glob("*.csv")} == set(run_all.RUNS)
    assert all((ROOT / "experiments" / line.split()[0]).exists() for line in run_all.RUNS.values())
    (folder := tmp_path / "my tasks").mkdir()
    np.savez(folder / "task.npz", **datasets.gaussian(1000, mi=0.5)._asdict())
    line = ("experiments/run_all.py", "beyond-normal-redrawn", f"--results={tmp_path}")
    assert "runs: 1" in python(*line, f"--redrawn_dir={folder}").stdout
    stored = pd.read_csv(tmp_path / "beyond-normal-redrawn.csv")
    assert stored.estimate[0] == pytest.approx(0.5, abs=0.1)


def test_a_ledger_keeps_negative_numbers_as_numbers(tmp_path):
    Ledger(tmp_path / "l.csv").record({"task": "a", "seed": 0}, lambda: {"estimate": -0.25})
    again = Ledger(tmp_path / "l.csv")
    again.record({"task": "a", "seed": 0}, pytest.fail)
    assert again.table().estimate.tolist() == [-0.25]


def test_the_speed_binary_totals_and_draws_a_folder(tmp_path):
    np.savez(tmp_path / "task.npz", **datasets.gaussian(1000, mi=0.5)._asdict())
    line = ("experiments/speed.py", f"--tasks_dir={tmp_path}", f"--output={tmp_path}/out.csv")
    done = python(*line, "--parts=outside", "--estimators=mienf_tf")
    (row,) = pd.read_csv(tmp_path / "out.csv").itertuples()
    assert row.estimate == pytest.approx(0.5, abs=0.1) and row.seconds > 0
    assert "mienf_tf" in done.stdout and (tmp_path / "out.png").stat().st_size > 5000


def test_the_copula_rival_is_right_where_the_copula_is_gaussian(tmp_path):
    flags = ("--parts=paper", "--estimators=Gaussian copula", f"--output={tmp_path}/out.csv")
    python("experiments/speed.py", *flags)
    found = pd.read_csv(tmp_path / "out.csv").set_index("task").estimate
    assert found["uniform-8"] == pytest.approx(10, abs=0.15)


@pytest.mark.parametrize(
    "name",
    ["multidimensional", "image_figure", "glow_curve", "wkl_table", "self_consistency", "variance"],
)
def test_the_smoke_preset_writes_numbers_and_a_plot(name, tmp_path):
    run_binary(f"{name}.py", "--preset=smoke", f"--output={tmp_path}/out.csv")
    assert np.isfinite(pd.read_csv(tmp_path / "out.csv").estimate).all()
    assert (tmp_path / "out.png").stat().st_size > 5000


@pytest.mark.parametrize(
    ("family", "mi"),
    [
        (families.line(0.75), 0.5108),
        (families.COVERAGE["parabola"], 0.803),
        (
            families.clusters(np.ones(1), np.zeros((1, 2)), np.array([[[1, 0.8], [0.8, 1]]]), 1),
            0.5108,
        ),
    ],
)
def test_the_families_truths(family, mi):
    assert families.truth(family)[0] == pytest.approx(mi, abs=0.005)


def test_a_question_is_timed_through_both_interfaces_beside_its_rival(tmp_path):
    flags = "--parts=questions", "--only=rank", "--sizes=small", f"--output={tmp_path}/t.csv"
    python("experiments/timing.py", *flags)
    (row,) = pd.read_csv(tmp_path / "t.csv").to_dict("records")
    assert row["task"] == "rank" and min(v for k, v in row.items() if "seconds" in k) > 0
