"""Spreads numbered tasks over processes, and shows the time that is left."""

from __future__ import annotations

import itertools
import multiprocessing
import numbers
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

import threadpoolctl

from mienf_tf.errors import InputError, WorkerError
from mienf_tf.options import Progress

_Answer = TypeVar("_Answer")
# Each process keeps to one core, and imports TensorFlow only if a task needs it.
_WORKER_ENVIRONMENT = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "TF_NUM_INTRAOP_THREADS",
        "TF_NUM_INTEROP_THREADS",
        "MIENF_LAZY_IMPORT",
    ),
    "1",
) | {"TF_CPP_MIN_LOG_LEVEL": "3", "CUDA_VISIBLE_DEVICES": "-1"}
# Tasks travel in about so many parcels: few enough to be cheap, and enough to end together.
_PARCELS, _BAR = 200, 20
_SECONDS_BETWEEN_LINES = 0.5
_task: Callable[[int], Any]


def processes(n_jobs: Any) -> int:
    """As in scikit-learn: None is 1, −1 is every core, and −2 is all but one."""
    if n_jobs is None:
        return 1
    if not isinstance(n_jobs, numbers.Integral) or isinstance(n_jobs, bool) or n_jobs == 0:
        raise InputError(f"`n_jobs` must be a whole number other than 0, not {n_jobs!r}.")
    if multiprocessing.current_process().daemon:  # which may have no children
        return 1
    if int(n_jobs) > 0:
        return int(n_jobs)
    import loky

    return max(loky.cpu_count() + 1 + int(n_jobs), 1)


def _adopt(task: Callable[[int], Any], parent: int) -> None:
    global _task
    _task = task
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_SECONDS_BETWEEN_LINES)
    os._exit(1)


def _run_parcel(parcel: Sequence[int]) -> list[Any]:
    return [_task(number) for number in parcel]


def _answers(task: Callable[[int], _Answer], todo: Sequence[int], count: int) -> Iterator[_Answer]:
    if min(count, len(todo)) < 2:
        with threadpoolctl.threadpool_limits(1, "blas"):  # small matrices are slower on more
            yield from map(task, todo)
        return
    import loky

    size = -(-len(todo) // _PARCELS)
    parcels = [todo[start : start + size] for start in range(0, len(todo), size)]
    pool = loky.ProcessPoolExecutor(
        min(count, len(todo)),
        initializer=_adopt,
        initargs=(task, os.getpid()),
        env=_WORKER_ENVIRONMENT,
    )
    waiting = []
    try:
        waiting += [pool.submit(_run_parcel, parcel) for parcel in parcels]
        yield from itertools.chain.from_iterable(future.result() for future in waiting)
    except BrokenExecutor:
        raise WorkerError(
            "A worker process was killed, perhaps for lack of memory. Try a smaller `n_jobs`."
        ) from None
    finally:
        # Idle workers end by themselves. Only busy ones need killing, which needs psutil.
        pool.shutdown(kill_workers=not all(future.done() for future in waiting))


def run(
    task: Callable[[int], _Answer], todo: Sequence[int], n_jobs: Any, progress: Progress, what: str
) -> list[_Answer]:
    """The task's answer for each number, in order."""
    found: list[_Answer] = []
    start = shown = time.monotonic()
    for answer in _answers(task, todo, processes(n_jobs)) if len(todo) else ():
        found.append(answer)
        now, done = time.monotonic(), len(found) / len(todo)
        if now - shown > _SECONDS_BETWEEN_LINES or done == 1:
            shown, (minutes, seconds) = now, divmod(round((now - start) * (1 / done - 1)), 60)
            bar = f"[{'#' * int(_BAR * done):{_BAR}}]"
            progress(f"{bar} {len(found):,} of {len(todo):,} {what}, {minutes}:{seconds:02} left")
    return found
