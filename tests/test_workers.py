"""Workers listen on every interface with no authentication, so they get a namespace with one."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tests.support import ROOT
from tests.worker import MODELS, bent_estimate, trained_weights


def _isolation():
    for command in (["unshare", "--net"], ["unshare", "--map-root-user", "--net"]):
        if (
            sys.platform == "linux"
            and not subprocess.run([*command, "true"], capture_output=True).returncode
        ):
            return command
    return None


ISOLATION = _isolation()
pytestmark = pytest.mark.skipif(ISOLATION is None, reason="needs a network namespace")


def cluster(job, folder):
    command = [
        "timeout",
        "-k",
        "5",
        "400",
        *ISOLATION,
        sys.executable,
        "-m",
        "tests.cluster",
        job,
        folder,
    ]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def answers(done, folder):
    assert done.returncode == 0, done.stderr[-3000:]
    return [json.loads((folder / f"{index}.json").read_text()) for index in range(2)]


def test_two_workers_train_as_one_device_does(tmp_path):
    first, second = answers(cluster("fit", tmp_path), tmp_path)
    for make, *found in zip(MODELS, first, second, strict=True):
        np.testing.assert_allclose(found, [trained_weights(make, None)] * 2, atol=1e-5, rtol=1e-5)


def test_a_killed_worker_resumes_to_the_same_answer(tmp_path):
    assert cluster("killed", tmp_path).returncode and not list(tmp_path.glob("*.json"))
    done = cluster("estimate", tmp_path)
    assert answers(done, tmp_path) == pytest.approx([bent_estimate()] * 2, abs=1e-5)
    assert "step 100," not in done.stderr and "step 900," in done.stderr


def test_a_default_estimate_on_workers_that_round_differently(tmp_path):
    done = cluster("automatic", tmp_path)
    first, second = answers(done, tmp_path)
    assert first == second and "Training predicting networks" in done.stderr
    assert first[0] == pytest.approx(1.21, abs=0.2)  # h(y) − h(noise), by SciPy on many rows
