"""The options of one estimate, checked. TensorFlow is imported only for those that need it."""

from __future__ import annotations

import dataclasses
import hashlib
import os
import re
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mienf_tf import options
from mienf_tf.clock import Clock
from mienf_tf.data.sample import Sample
from mienf_tf.errors import InputError
from mienf_tf.training.checkpoints import Checkpoints, digest

if TYPE_CHECKING:
    import tensorflow as tf

    from mienf_tf.bases import Base
    from mienf_tf.flows import Flow
    from mienf_tf.training.schedule import Job, Outcome


@dataclasses.dataclass(frozen=True)
class Settings:
    base: str | Base
    flows: tuple[str | Flow, str | Flow]
    effort: options.Effort
    seed: int
    clock: Clock
    strategy: tf.distribute.Strategy | None = None
    checkpoints: Checkpoints | None = None
    #: Runs before TensorFlow trains anything, to set up its devices.
    before_training: Callable[[], object] = lambda: None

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

    def for_run(self, sample: Sample, checkpoint_dir: str | os.PathLike[str] | None) -> Settings:
        """Checks that workers hold the same rows, and opens the checkpoints of just this run."""
        if checkpoint_dir is None and not self.has_workers:
            return self
        from mienf_tf.training import trainer, workers

        groups, arrays = sample.groups, [side.values for side in sample.sides.values()]
        arrays += [groups.labels] if groups.declared else []
        data = digest([*arrays, *([] if groups.weights is None else [groups.weights])])
        if not workers.all_agree(self.strategy, int(data[:12], 16)):
            raise InputError(
                "The workers read different rows, or read them in another order. Give each the "
                "whole data, and give any shuffle a seed."
            )
        if checkpoint_dir is None or not workers.is_chief(self.strategy):
            return self
        choices = self.base, *self.flows
        named = [c if isinstance(c, str) else trainer.architecture(c) for c in choices]
        kinds = [(layout.numbers, list(layout.labels)) for layout in sample.layouts.values()]
        shapes = [side.shape for side in sample.sides.values()]
        # By name, so that retuning an effort does not refuse stored checkpoints.
        run = repr((named, self.effort.name, self.seed, kinds, shapes))
        # The format names the layers' modules with a leading underscore.
        run = re.sub(r'("module": "mienf_tf\.(?:flows|bases)\.)', r"\1_", run)
        stored = Checkpoints(checkpoint_dir, data, hashlib.sha256(run.encode()).hexdigest())
        return dataclasses.replace(self, checkpoints=stored)


def is_layer(choice: Any, kind: str) -> bool:
    """Whether it is of this class of `flows` or `bases`. Without them imported, nothing is."""
    package = sys.modules.get("mienf_tf.bases" if kind == "Base" else "mienf_tf.flows")
    return package is not None and isinstance(choice, getattr(package, kind))


def checked(
    effort: Any,
    seed: Any,
    show: Callable[[str], None],
    *,
    base: Any = "auto",
    flow: Any = "auto",
    strategy: Any = None,
    time_limit: Any = None,
    before_training: Callable[[], object] = lambda: None,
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
    return Settings(
        base,
        (pair[0], pair[1]),
        options.EFFORTS[effort],
        int(seed),
        Clock(show, time_limit),
        strategy,
        before_training=before_training,
    )


def _require_strategy(strategy: Any) -> None:
    tf = sys.modules.get("tensorflow")
    if strategy is None and tf and tf.distribute.has_strategy():
        raise InputError("Call estimate_mi outside strategy.scope(), and pass it strategy=….")
    if strategy is not None and not (tf and isinstance(strategy, tf.distribute.Strategy)):
        raise InputError(f"strategy must be a tf.distribute.Strategy, not {strategy!r}.")
