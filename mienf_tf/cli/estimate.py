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
from mienf_tf.data import read
from mienf_tf.errors import InputError
from mienf_tf.output.result import Result, agreeing, changed, finite, line_of, lines_of
from mienf_tf.output.text import as_text
from mienf_tf.questions.estimate import estimate_mi, independence_test


def estimate(flags: FlagValues, paths: list[str]) -> None:
    flows: Any = (flags.flow or "auto").split(",")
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
    strategy = devices.strategy_named(flags.strategy or "none")
    is_chief = strategy is None or bool(strategy.extended.should_checkpoint)
    said: dict[str, Any] = inputs.shared_options(flags, "normal") | {
        "discrete": discrete,
        "order": flags.order or "auto",
    }
    said["verbose"] = is_chief and said["verbose"]
    result = estimate_mi(
        **data,
        **said,
        base=flags.base or "auto",
        flow=flows[0] if len(flows) == 1 else flows,
        time_limit=flags.time_limit,
        strategy=strategy,
        checkpoint_dir=flags.checkpoint_dir,
    )
    if not is_chief:
        return
    result, extras, lines = changed(result, notes=[*notes, *result.notes]), dict[str, Any](), []
    if flags.test:
        said["effort"] = "fast"
        test = independence_test(**data, **said)
        extras["p_value"] = test.p_value
        lines.append(line_of(test))
        doubts = [w for w in test.warnings if w.code in ("poor_regressions", "few_events")]
        result = agreeing(changed(result, warnings=[*result.warnings, *doubts]), test.p_value)
    if flags.compare:
        from mienf_tf.baselines.compare import quick_estimates

        sides = {"x": data["x"], "y": data["y"]}
        rivals = quick_estimates(
            read(sides, discrete=discrete, missing=said["missing"], seed=flags.seed)
        )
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
