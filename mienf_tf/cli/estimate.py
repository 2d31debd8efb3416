"""`mienf estimate`."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from typing import Any

from absl.flags import FlagValues

from mienf_tf import options
from mienf_tf.cli import devices, inputs
from mienf_tf.cli.wording import with_flags
from mienf_tf.data.sample import prepare
from mienf_tf.errors import InputError
from mienf_tf.estimation import independence
from mienf_tf.estimation.pipeline import estimate_sample
from mienf_tf.prediction.conditional_independence import DOUBTS
from mienf_tf.results.result import Result, changed, finite, line_of, lines_of
from mienf_tf.results.text import as_text
from mienf_tf.settings import checked


def estimate(flags: FlagValues, paths: list[str]) -> None:
    flows = (flags.flow or "auto").split(",")
    for name in flows:
        options.require_choice("--flow", name, options.FLOW_NAMES)
    options.require_time_limit(flags.time_limit)
    inputs.require_outputs(flags, paths)
    data, discrete, notes = inputs.read_sides(flags, inputs.one_file(paths, needed=False))
    discrete = {side: discrete[side] for side in inputs.SIDES if side in discrete}
    if flags.compare and "given" in data:
        raise InputError("--compare cannot be used with --given: the rivals do not condition.")
    if flags.compare and flags.weights:
        raise InputError("--compare cannot be used with --weights: the rivals take none.")
    missing, order = flags.missing or "error", flags.order or "auto"
    options.require_time_limit(flags.time_limit)
    sample = prepare(
        **data,
        discrete=discrete,
        missing=missing,
        order=order,
        seed=flags.seed,
        time_limit=flags.time_limit,
    )
    sample.notes[:0] = notes

    strategy = devices.strategy_named(flags.strategy or "none")
    chief = strategy is None or bool(strategy.extended.should_checkpoint)
    with options.Progress(
        chief and ("auto" if flags.progress is None else flags.progress)
    ) as progress:
        flow = flows[0] if len(flows) == 1 else flows
        settings = checked(
            flags.effort or "normal",
            flags.seed,
            progress,
            base=flags.base or "auto",
            flow=flow,
            strategy=strategy,
            time_limit=flags.time_limit,
            before_training=devices.set_up,
        )
        result = estimate_sample(sample, settings.for_run(sample, flags.checkpoint_dir))
        if not chief:
            return
        extras: dict[str, Any] = {}
        lines = []
        if flags.test:
            quick = checked("fast", flags.seed, progress)
            test = independence.test(sample, quick)
            extras["p_value"] = test.p_value
            lines.append(line_of(test))
            doubts = [notice for notice in test.warnings if notice in DOUBTS]
            result = changed(result, warnings=[*result.warnings, *doubts])
            result = independence.agreeing(result, test.p_value)
        if flags.compare:
            from mienf_tf.baselines.compare import quick_estimates

            progress("Running the rival estimators")
            rivals = quick_estimates(sample)
            extras["baselines"] = {name: finite(value) for name, value in rivals.items()}
            lines += [(f"Rival: {name}", f"{value:.3f} nats") for name, value in rivals.items()]
    deliver(flags, result, extras, lines)


def deliver(
    flags: FlagValues, result: Result, extras: dict[str, Any], lines: Sequence[tuple[str, str]]
) -> None:
    """The number goes out first, so that a failure to write a file does not lose it."""
    if flags.json:
        print(json.dumps(result.to_dict() | extras, indent=2, allow_nan=False))
    else:
        print(as_text([(title, with_flags(text)) for title, text in lines_of(result, lines)]))
    sys.stdout.flush()
    if flags.save or flags.export:
        devices.set_up()
        assert result.model is not None
        if flags.save:
            result.model.save(flags.save)
        if flags.export:
            result.model.export(flags.export)
    if flags.plot:
        result.plot(flags.plot)
