"""A result as a message, so that every worker returns what the chief found."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from mienf_tf.notices import Axis, PlotData
from mienf_tf.output.result import Result, plot_data_of
from mienf_tf.training.workers import Message, layer_from, layer_message, led_by_chief

_ARRAYS = PlotData._fields[2:]


def on_all_workers(strategy: Any, estimate: Callable[[], Result]) -> Result:
    return _unpacked(led_by_chief(strategy, lambda: _packed(estimate())))


def _packed(result: Result) -> Message:
    shown = plot_data_of(result)
    assert result.model is not None and result.pmi is not None and shown is not None
    header, arrays = layer_message(result.model)
    header |= {"result": result.to_dict(), "axes": [(a.name, a.words) for a in (shown.x, shown.y)]}
    arrays |= {"all_pmi": result.pmi, "x": shown.x.values, "y": shown.y.values}
    return header, arrays | {name: getattr(shown, name) for name in _ARRAYS}


def _unpacked(message: Message) -> Result:
    header, arrays = message
    x, y = (Axis(n, arrays[side], w) for side, (n, w) in zip("xy", header["axes"], strict=True))
    return dataclasses.replace(
        Result.from_dict(header["result"]),
        pmi=arrays["all_pmi"],
        model=layer_from(message),
        _plot_data=PlotData(x, y, *(arrays[name] for name in _ARRAYS)),
    )
