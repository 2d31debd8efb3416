"""All coordination of workers. The chief decides everything, and hands out training jobs.

Workers may round differently, so a choice that each made for itself could leave one waiting
for ever. Here the others only follow messages, and a training stops on a loss that all share.
"""

from __future__ import annotations

import dataclasses
import io
import json
from collections.abc import Callable, Iterator
from typing import Any

import keras
import numpy as np
import numpy.typing as npt
import tensorflow as tf

from mienf_tf.errors import InputError
from mienf_tf.training import schedule
from mienf_tf.training.checkpoints import Checkpoints, digest
from mienf_tf.training.schedule import Job, Outcome, Plan

_SUM = tf.distribute.ReduceOp.SUM

#: JSON values and plain arrays. Nothing that travels is pickled.
Message = tuple[dict[str, Any], dict[str, np.ndarray]]


def is_chief(strategy: tf.distribute.Strategy | None) -> bool:
    """Whether this process is the one that writes."""
    return strategy is None or bool(strategy.extended.should_checkpoint)


def has_workers(strategy: tf.distribute.Strategy | None) -> bool:
    """Whether other processes take part."""
    return isinstance(strategy, tf.distribute.MultiWorkerMirroredStrategy)


def from_chief(strategy: tf.distribute.Strategy | None, values: npt.ArrayLike) -> np.ndarray:
    """The chief's `values`, on every worker. All must call it, with the same shape."""
    values = np.asarray(values, np.float64)
    if strategy is None or not has_workers(strategy):
        return values

    def chiefs(context: tf.distribute.experimental.ValueContext) -> tf.Tensor:
        return tf.constant(
            values if context.replica_id_in_sync_group == 0 else np.zeros_like(values)
        )

    per_replica = strategy.experimental_distribute_values_from_function(chiefs)
    return strategy.reduce(_SUM, per_replica, axis=None).numpy()


def all_agree(strategy: tf.distribute.Strategy | None, number: int) -> bool:
    """Whether all workers hold the same number, of up to 48 bits. Each gets the same answer."""
    if strategy is None or not has_workers(strategy):
        return True
    differs = tf.constant(float(from_chief(strategy, number) != number))
    per_replica = strategy.experimental_distribute_values_from_function(lambda context: differs)
    return not strategy.reduce(_SUM, per_replica, axis=None).numpy()


def _broadcast(strategy: tf.distribute.Strategy | None, message: Message | None) -> Message:
    """The chief's message. The others pass None."""
    words = np.zeros(0, np.int32)
    if message is not None:
        header: Any = np.frombuffer(json.dumps(message[0], default=list).encode(), np.uint8)
        np.savez(packed := io.BytesIO(), header=header, **message[1])  # type: ignore[arg-type]
        words = np.frombuffer(packed.getvalue() + bytes(-packed.tell() % 4), np.int32)
    length = int(from_chief(strategy, len(words)))
    raw = from_chief(strategy, np.resize(words, length)).astype(np.int32).tobytes()
    arrays = dict(np.load(io.BytesIO(raw), allow_pickle=False))
    return json.loads(arrays.pop("header").tobytes()), arrays


def layer_message(layer: keras.Layer) -> Message:
    weights = {f"weight_{place}": weight for place, weight in enumerate(layer.get_weights())}
    return {"layer": keras.saving.serialize_keras_object(layer)}, weights


def layer_from(message: Message) -> Any:
    """Workers run one program, so each has defined every class that the chief can name."""

    def descendants(cls: type) -> Iterator[type]:
        children: list[type] = cls.__subclasses__()
        for child in children:
            yield from (child, *descendants(child))

    known = {c.__name__: c for c in descendants(keras.Layer) if "keras" not in c.__module__}
    layer = keras.saving.deserialize_keras_object(message[0]["layer"], custom_objects=known)
    layer.set_weights([message[1][f"weight_{place}"] for place in range(len(layer.weights))])
    return layer


def train(
    job: Job,
    strategy: tf.distribute.Strategy | None,
    checkpoints: Checkpoints | None,
    show: Callable[[str], None],
) -> Outcome:
    """Runs a job on all devices and workers, from its checkpoint if there is one that fits."""
    state = job.first_state()
    # Blocks of a product share their names, and differ in their rows.
    key = job.plan.name + digest(np.round(values[:4], 2) + 0.0 for values in job.data.values())
    if checkpoints and (stored := checkpoints.load(key, len(state))) is not None:
        state = stored
    if has_workers(strategy):
        header, arrays = layer_message(job.objective)
        header |= {"plan": dataclasses.asdict(job.plan), "data": list(job.data)}
        arrays |= job.data | {"training": job.training, "judging": job.judging, "state": state}
        _broadcast(strategy, (header, arrays))
    save = (lambda flat: checkpoints.save(key, flat)) if checkpoints else _ignore
    return schedule.run(job, state, strategy, show, save)


def _ignore(value: object) -> None:
    """The others neither show progress nor save."""


def led_by_chief(strategy: tf.distribute.Strategy | None, work: Callable[[], Message]) -> Message:
    """The chief does the work, while the others serve its jobs. All get its answer or its error."""
    if is_chief(strategy):
        try:
            header, arrays = work()
        except Exception as error:
            if not isinstance(error, tf.errors.OpError):  # then the cluster itself may be down
                about = {"error": str(error), "input": isinstance(error, InputError)}
                _broadcast(strategy, (about, {}))
            raise
        _broadcast(strategy, ({"answer": header}, arrays))
        return header, arrays
    while True:
        header, arrays = _broadcast(strategy, None)
        if "answer" in header:
            return header["answer"], arrays
        if "error" in header:
            raise (InputError if header["input"] else RuntimeError)(header["error"])
        data, rows = {n: arrays[n] for n in header["data"]}, (arrays["training"], arrays["judging"])
        job = Job(layer_from((header, arrays)), data, *rows, Plan(**header["plan"]))
        schedule.run(job, arrays["state"], strategy, _ignore, _ignore)
