"""Spreads numbered tasks over joblib's workers, and shows the time that is left."""

from __future__ import annotations

import functools
import itertools
import multiprocessing
import numbers
import os
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

import cloudpickle
import numpy as np
import threadpoolctl

from mienf_tf.clock import meter
from mienf_tf.errors import InputError, WorkerError
from mienf_tf.options import Progress

_Answer = TypeVar("_Answer")
# Each process of ours keeps to one core, and leaves the GPU to its parent.
_WORKER_ENVIRONMENT = {
    "TF_NUM_INTRAOP_THREADS": "1",
    "TF_NUM_INTEROP_THREADS": "1",
    "TF_CPP_MIN_LOG_LEVEL": "3",
    "CUDA_VISIBLE_DEVICES": "-1",
}
# Tasks travel in about so many parcels: few enough to be cheap, and enough to end together.
_PARCELS = 200
_SECONDS_BETWEEN_LINES = 0.5
# A worker's own copy of its latest task, whose fits serve its next parcel too.
_latest = threading.local()


def processes(n_jobs: Any) -> int:
    """As in scikit-learn: −1 is every core, and None is 1 outside `joblib.parallel_config`."""
    is_whole = isinstance(n_jobs, numbers.Integral) and not isinstance(n_jobs, bool)
    if not (n_jobs is None or (is_whole and n_jobs != 0)):
        raise InputError(f"`n_jobs` must be a whole number other than 0, not {n_jobs!r}.")
    if multiprocessing.current_process().daemon:  # which may have no children
        return 1
    if n_jobs in (None, 1) and "joblib" not in sys.modules:  # which is slow to import
        return 1
    import joblib

    return joblib.effective_n_jobs(n_jobs and int(n_jobs))


@functools.cache
def _entry_points() -> tuple[Callable[..., None], Callable[..., list[Any]]]:
    """Nested functions are pickled whole. To find them by name, a worker would import this
    package, and with it TensorFlow, which most tasks never need.
    """

    def start(parent: int) -> None:
        def end_with_parent() -> None:
            while os.getppid() == parent:
                time.sleep(_SECONDS_BETWEEN_LINES)
            os._exit(1)

        os.environ.update(_WORKER_ENVIRONMENT)
        threading.Thread(target=end_with_parent, daemon=True).start()
        # It would take the import of TensorFlow for a leak, and restart the worker.
        if loky := sys.modules.get("joblib.externals.loky.process_executor"):
            vars(loky)["_MAX_MEMORY_LEAK_SIZE"] = float("inf")

    def work(*arguments: Any) -> list[Any]:
        is_first = "mienf_tf" not in sys.modules and "MIENF_LAZY_IMPORT" not in os.environ
        os.environ.update({"MIENF_LAZY_IMPORT": "1"} if is_first else {})
        from mienf_tf.engine import jobs

        if is_first:
            os.environ.pop("MIENF_LAZY_IMPORT", None)
        return jobs.run_parcel(*arguments)

    return start, work


def run_parcel(name: str, pickled: np.ndarray, parcel: Sequence[int]) -> list[Any]:
    if getattr(_latest, "name", None) != name:
        _latest.task, _latest.name = cloudpickle.loads(pickled.tobytes()), name
    return list(_in_turn(_latest.task, parcel))


def _in_turn(task: Callable[[int], _Answer], todo: Sequence[int]) -> Iterator[_Answer]:
    with threadpoolctl.threadpool_limits(1, "blas"):  # small matrices are slower on more
        yield from map(task, todo)


def _spread(task: Callable[[int], _Answer], todo: Sequence[int], count: int) -> Iterator[_Answer]:
    import joblib

    (start, work), size = _entry_points(), -(-len(todo) // _PARCELS)
    # As an array, joblib and Dask send it to each worker once.
    shared = uuid.uuid4().hex, np.frombuffer(cloudpickle.dumps(task), np.uint8)
    backend = joblib.parallel.get_active_backend()[0]
    # A fork would inherit the locks of TensorFlow's and OpenMP's threads, so loky stands in.
    forks = isinstance(backend, joblib.parallel.MultiprocessingBackend)
    parallel = joblib.Parallel(
        count,
        backend="loky" if forks else None,
        return_as="generator" if forks or backend.supports_return_generator else "list",
        batch_size=1,
        initializer=start,
        initargs=(os.getpid(),),
    )
    parcels = (todo[first : first + size] for first in range(0, len(todo), size))
    try:
        found = parallel(joblib.delayed(work)(*shared, parcel) for parcel in parcels)
        yield from itertools.chain.from_iterable(found)
    except BrokenExecutor:
        raise WorkerError(
            "A worker process was killed, perhaps for lack of memory. Try a smaller `n_jobs`."
        ) from None


def run(
    task: Callable[[int], _Answer], todo: Sequence[int], n_jobs: Any, progress: Progress, what: str
) -> list[_Answer]:
    """The task's answer for each number, in order."""
    found: list[_Answer] = []
    start = shown = time.monotonic()
    count = processes(n_jobs)
    for answer in _spread(task, todo, count) if min(count, len(todo)) > 1 else _in_turn(task, todo):
        found.append(answer)
        now, is_last = time.monotonic(), len(found) == len(todo)
        if progress.is_shown and (now - shown > _SECONDS_BETWEEN_LINES or is_last):
            shown = now
            progress(meter(len(found), len(todo), now - start, what))
    return found
