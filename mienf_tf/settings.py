"""The options of one estimate, checked."""

from __future__ import annotations

import dataclasses
import hashlib
import os
from collections.abc import Callable
from typing import Any

import tensorflow as tf

from mienf_tf import options
from mienf_tf.bases import Base
from mienf_tf.data.sample import Sample
from mienf_tf.errors import InputError
from mienf_tf.flows import Flow
from mienf_tf.training import workers
from mienf_tf.training.checkpoints import Checkpoints, digest
from mienf_tf.training.schedule import Job, Outcome
from mienf_tf.training.trainer import architecture


@dataclasses.dataclass(frozen=True)
class Settings:
    base: str | Base
    flows: tuple[str | Flow, str | Flow]
    effort: options.Effort
    seed: int
    progress: Callable[[str], None]
    strategy: tf.distribute.Strategy | None = None
    checkpoints: Checkpoints | None = None

    @property
    def flows_are_ours(self) -> bool:
        """Whether the user left the choice of flows to the search."""
        return all(flow in ("auto", "injective") for flow in self.flows)

    @property
    def all_is_ours(self) -> bool:
        """Whether the user named neither a base nor a flow."""
        return self.base == "auto" and self.flows == ("auto", "auto")

    def train(self, job: Job) -> Outcome:
        return workers.train(job, self.strategy, self.checkpoints, self.progress)

    def for_run(self, sample: Sample, checkpoint_dir: str | os.PathLike[str] | None) -> Settings:
        """Checks that workers hold the same rows, and opens the checkpoints of just this run."""
        if checkpoint_dir is None and not workers.has_workers(self.strategy):
            return self
        arrays = [side.values for side in sample.sides.values()]
        data = digest([*arrays, *([sample.groups.labels] if sample.groups.declared else [])])
        if not workers.all_agree(self.strategy, int(data[:12], 16)):
            raise InputError(
                "The workers read different rows, or read them in another order. Give each the "
                "whole data, and give any shuffle a seed."
            )
        if checkpoint_dir is None or not workers.is_chief(self.strategy):
            return self
        named = [c if isinstance(c, str) else architecture(c) for c in (self.base, *self.flows)]
        kinds = [(layout.numbers, list(layout.labels)) for layout in sample.layouts.values()]
        shapes = [side.shape for side in sample.sides.values()]
        # By name, so that retuning an effort does not refuse stored checkpoints.
        run = repr((named, self.effort.name, self.seed, kinds, shapes))
        options = hashlib.sha256(run.encode()).hexdigest()
        stored = Checkpoints(checkpoint_dir, data, options)
        return dataclasses.replace(self, checkpoints=stored)


def checked(
    base: Any, flow: Any, effort: Any, seed: Any, strategy: Any, progress: Callable[[str], None]
) -> Settings:
    pair = tuple(flow) if isinstance(flow, tuple | list) else (flow, flow)
    if len(pair) != 2:
        raise InputError(f"flow takes one choice, or two for x and y, and got {len(pair)}.")
    for choice in pair:
        if not isinstance(choice, Flow):
            options.require_choice("flow", choice, options.FLOW_NAMES)
    if not isinstance(base, Base):
        options.require_choice("base", base, options.BASE_NAMES)
    options.require_choice("effort", effort, options.EFFORTS)
    options.require_seed(seed)
    if strategy is None and tf.distribute.has_strategy():
        raise InputError("Call estimate_mi outside strategy.scope(), and pass it strategy=….")
    if strategy is not None and not isinstance(strategy, tf.distribute.Strategy):
        raise InputError(f"strategy must be a tf.distribute.Strategy, not {strategy!r}.")
    return Settings(
        base, (pair[0], pair[1]), options.EFFORTS[effort], int(seed), progress, strategy
    )
