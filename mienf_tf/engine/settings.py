"""The options of a question, checked. TensorFlow is imported only for those that need it."""

from __future__ import annotations

import dataclasses
import hashlib
import importlib
import os
import re
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from mienf_tf import options
from mienf_tf.clock import Clock
from mienf_tf.data import Groups, Table
from mienf_tf.engine import jobs
from mienf_tf.engine.preprocessing.coding import Coding
from mienf_tf.errors import InputError
from mienf_tf.training.checkpoints import Checkpoints, digest

if TYPE_CHECKING:
    import tensorflow as tf

    from mienf_tf.bases import Base
    from mienf_tf.flows import Flow
    from mienf_tf.training.schedule import Job, Outcome


_Answer = TypeVar("_Answer")
#: The predictor's learners come in steps. One estimate uses them at least to this depth.
USUAL_DEPTH = 2


@dataclasses.dataclass(frozen=True)
class Settings:
    """How much work an answer is worth, and how much is kept. `of` checks a user's options."""

    effort: options.Effort
    seed: int
    clock: Clock
    progress: options.Progress
    n_jobs: int | None = None
    base: str | Base = "auto"
    flows: tuple[str | Flow, str | Flow] = ("auto", "auto")
    strategy: tf.distribute.Strategy | None = None
    checkpoint_dir: str | os.PathLike[str] | None = None
    checkpoints: Checkpoints | None = None
    #: The nats that a closed form may leave unfound and still be the answer. With None, none is.
    tolerance: float | None = None
    #: The learners of closed forms, tests and stepwise searches. With `sieves`, a series regression
    #: takes their place wherever residuals are enough.
    depth: int = USUAL_DEPTH
    sieves: bool = False
    #: What a `Term` holds: its number, each row's score too, or the winning model as well.
    keeps: Literal["number", "scores", "model"] = "scores"

    @classmethod
    def of(
        cls,
        effort: Any,
        seed: Any,
        verbose: bool | str,
        n_jobs: int | None = None,
        *,
        base: Any = "auto",
        flow: Any = "auto",
        strategy: Any = None,
        time_limit: Any = None,
    ) -> Settings:
        pair = tuple(flow) if isinstance(flow, tuple | list) else (flow, flow)
        if len(pair) != 2:
            raise InputError(f"flow takes one choice, or two for x and y, and got {len(pair)}.")
        for choice in pair:
            if not is_layer(choice, "Flow"):
                options.require_choice("flow", choice, options.FLOW_NAMES)
        if not is_layer(base, "Base"):
            options.require_choice("base", base, options.BASE_NAMES)
        options.require_choice("effort", effort, options.EFFORTS)
        options.require_seed(seed)
        options.require_time_limit(time_limit)
        _require_strategy(strategy)
        jobs.processes(n_jobs)
        progress, flows = options.Progress(verbose), (pair[0], pair[1])
        clock = Clock(progress, time_limit)
        return cls(
            options.EFFORTS[effort], int(seed), clock, progress, n_jobs, base, flows, strategy
        )

    def but(self, **changes: Any) -> Settings:
        return dataclasses.replace(self, **changes)

    @property
    def for_many(self) -> Settings:
        """For many estimates: the queue stops at the first closed form that will do."""
        return self.but(tolerance=self.effort.tolerance, depth=self.effort.learners)

    @property
    def alone(self) -> Settings:
        """For one of the tasks of `each`: silent, and in its own process."""
        silent = options.Progress(False)
        return self.but(progress=silent, clock=self.clock.anew(silent), n_jobs=1)

    def each(self, task: Callable[[int], _Answer], todo: Sequence[int], what: str) -> list[_Answer]:
        """The task's answer for each number, from `n_jobs` workers, with the time that is left."""
        with self.progress:
            return jobs.run(task, todo, self.n_jobs, self.progress, what)

    @property
    def flows_are_ours(self) -> bool:
        """Whether the user left the choice of flows to the search."""
        return all(flow in ("auto", "injective") for flow in self.flows)

    @property
    def all_is_ours(self) -> bool:
        """Whether the user named neither a base nor a flow."""
        return self.base == "auto" and self.flows == ("auto", "auto")

    @property
    def has_workers(self) -> bool:
        if self.strategy is None:
            return False
        from mienf_tf.training import workers

        return workers.has_workers(self.strategy)

    def train(self, job: Job) -> Outcome:
        from mienf_tf.training import workers

        # Workers would wait for ever on a chief that left a training by itself.
        show = self.clock.show if self.has_workers else self.clock.tick
        return workers.train(job, self.strategy, self.checkpoints, show)

    def require_same_rows(self, table: Table) -> None:
        """Of all workers, before they serve the chief."""
        from mienf_tf.training import workers

        importlib.import_module(
            "mienf_tf.engine.prediction.learners.objectives"
        )  # a job may name one
        sample = table.sampled(sum(column.width for column in table.columns))
        rows = [sample.labels, sample.weights, *(column.values for column in sample.columns)]
        data = digest([each for each in rows if each is not None])
        if not workers.all_agree(self.strategy, int(data[:12], 16)):
            raise InputError(
                "The workers read different rows, or read them in another order. Give each the "
                "whole data, and give any shuffle a seed."
            )

    def with_checkpoints(self, codings: Sequence[Coding], groups: Groups) -> Settings:
        """Opens the checkpoints of just this run."""
        from mienf_tf.training import trainer

        assert self.checkpoint_dir is not None
        rows = [
            *(c.raw for c in codings),
            groups.labels if groups.declared else None,
            groups.weights,
        ]
        data = digest([each for each in rows if each is not None])
        choices = self.base, *self.flows
        named = [c if isinstance(c, str) else trainer.architecture(c) for c in choices]
        kinds = [(coding.numbers, list(coding.labels)) for coding in codings]
        shapes = [coding.shape for coding in codings]
        # By name, so that retuning an effort does not refuse stored checkpoints.
        run = repr((named, self.effort.name, self.seed, kinds, shapes))
        # The format names the layers' modules with a leading underscore.
        run = re.sub(r'("module": "mienf_tf\.(?:flows|bases)\.)', r"\1_", run)
        stored = Checkpoints(self.checkpoint_dir, data, hashlib.sha256(run.encode()).hexdigest())
        return dataclasses.replace(self, checkpoints=stored)


def is_layer(choice: Any, kind: str) -> bool:
    """Whether it is of this class of `flows` or `bases`. Without them imported, nothing is."""
    package = sys.modules.get("mienf_tf.bases" if kind == "Base" else "mienf_tf.flows")
    return package is not None and isinstance(choice, getattr(package, kind))


def _require_strategy(strategy: Any) -> None:
    tf = sys.modules.get("tensorflow")
    if strategy is None and tf and tf.distribute.has_strategy():
        raise InputError("Call estimate_mi outside strategy.scope(), and pass it strategy=….")
    if strategy is not None and not (tf and isinstance(strategy, tf.distribute.Strategy)):
        raise InputError(f"strategy must be a tf.distribute.Strategy, not {strategy!r}.")
