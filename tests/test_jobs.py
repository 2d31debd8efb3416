"""The processes of `n_jobs`, and how they end."""

import os
import subprocess
import sys
import time

import joblib
import numpy as np
import psutil
import pytest
from joblib.externals.loky import get_reusable_executor

import mienf_tf
from mienf_tf.engine import jobs
from mienf_tf.errors import WorkerError
from mienf_tf.options import Progress
from tests.support import ROOT, python

LAZY = os.environ | {"MIENF_LAZY_IMPORT": "1"}
START = "from mienf_tf.engine import jobs; from mienf_tf.options import Progress\n"


def test_they_end_without_psutil_and_pgrep(tmp_path):
    code = f"import sys; sys.modules['psutil'] = None\n{START}"
    code += "print(jobs.run(abs, [-1, -2], 2, Progress(False), ''))"
    done = python("-c", code, env=LAZY | {"PATH": str(tmp_path)})
    assert (done.stdout, done.stderr) == ("[1, 2]\n", "")


def test_a_killed_worker_is_one_clear_error():
    with pytest.raises(WorkerError, match="killed"):
        jobs.run(os._exit, [1, 1], 2, Progress(False), "")


def test_they_end_with_their_parent():
    code = f"import os, time\n{START}"
    code += "def task(_): os.write(1, b'%d\\n' % os.getpid()); time.sleep(90)\n"
    code += "jobs.run(task, [0, 1], 2, Progress(False), '')"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "env": LAZY, "cwd": ROOT}
    with subprocess.Popen([sys.executable, "-c", code], **options) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        parent.kill()
    # Where nothing adopts an orphan, it stays listed as a zombie.
    for _ in range(300):
        workers = [w for w in psutil.wait_procs(workers, 0.1)[1] if w.status() != "zombie"]
    assert not workers


def test_a_worker_is_not_restarted_for_growing():
    def task(_):
        jobs.__dict__.setdefault("held", []).append(b"x" * 2**28)
        time.sleep(1.1)
        return os.getpid()

    assert len(set(jobs.run(task, range(8), 2, Progress(False), ""))) <= 2
    get_reusable_executor(reuse=True).shutdown()


def test_a_daemon_process_uses_one_job():
    code = f"import multiprocessing\n{START}"
    code += "with multiprocessing.get_context('fork').Pool(1) as pool:\n"
    code += "    print(pool.apply(jobs.processes, [2]))"
    assert python("-c", code, env=LAZY).stdout == "1\n"


def test_a_closed_output_is_one_line():
    done = python("-m", "mienf_tf", "--version", check=False, preexec_fn=lambda: os.close(1))
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "closed" in done.stderr


def test_joblibs_multiprocessing_backend():
    table = np.random.default_rng(0).normal(size=(300, 3)).cumsum(axis=1)
    with joblib.parallel_config("multiprocessing", n_jobs=2):
        found = mienf_tf.pairwise_mi(table)
    np.testing.assert_array_equal(found, mienf_tf.pairwise_mi(table))
