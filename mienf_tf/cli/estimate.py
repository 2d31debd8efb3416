"""`mienf estimate`."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from typing import Any

from absl.flags import FlagValues

from mienf_tf import options
from mienf_tf.cli import inputs
from mienf_tf.cli.wording import with_flags
from mienf_tf.data.sample import prepare
from mienf_tf.errors import InputError
from mienf_tf.result import Result, as_text, finite


def estimate(flags: FlagValues, paths: list[str]) -> None:
    flows = (flags.flow or "auto").split(",")
    for name in flows:
        options.require_choice("--flow", name, options.FLOW_NAMES)
    inputs.require_outputs(flags, paths)
    data, discrete, notes = inputs.read_sides(flags, inputs.one_file(paths, needed=False))
    discrete.pop("groups", None)
    if flags.compare and "given" in data:
        raise InputError("--compare cannot be used with --given: the rivals do not condition.")
    missing, order = flags.missing or "error", flags.order or "auto"
    sample = prepare(**data, discrete=discrete, missing=missing, order=order, seed=flags.seed)
    sample.notes[:0] = notes

    from mienf_tf.baselines.internal import quick_estimates
    from mienf_tf.cli import devices
    from mienf_tf.inference import permutation
    from mienf_tf.pipeline import estimate_sample, searched
    from mienf_tf.settings import checked
    from mienf_tf.training.workers import is_chief

    strategy = devices.strategy_named(flags.strategy or "none")
    chief = is_chief(strategy)
    with options.Progress(
        chief and ("auto" if flags.progress is None else flags.progress)
    ) as progress:
        flow = flows[0] if len(flows) == 1 else flows
        settings = checked(
            flags.base or "auto", flow, flags.effort or "normal", flags.seed, strategy, progress
        )
        result = estimate_sample(sample, settings.for_run(sample, flags.checkpoint_dir))
        if not chief:
            return
        extras: dict[str, Any] = {}
        lines = []
        if flags.test:
            quick = checked("auto", "auto", "fast", flags.seed, None, progress)
            test = permutation.test(sample, quick, permutation.PERMUTATIONS, searched)
            extras["p_value"] = test.p_value
            lines.append(test._line())
        if flags.compare:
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
        print(as_text([(title, with_flags(text)) for title, text in result._lines(lines)]))
    sys.stdout.flush()
    assert result.model is not None
    for path, write in (
        (flags.save, result.model.save),
        (flags.export, result.model.export),
        (flags.plot, result.plot),
    ):
        if path:
            write(path)
