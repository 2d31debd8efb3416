"""The commands that show where dependence is: profile, drift and report."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from absl.flags import FlagValues

from mienf_tf.cli import inputs, tables
from mienf_tf.cli.wording import with_flags
from mienf_tf.data import files, writing
from mienf_tf.data import names as naming
from mienf_tf.errors import InputError
from mienf_tf.notices import listed
from mienf_tf.output import page_words, profile_figure, rendering
from mienf_tf.questions.pages import changes
from mienf_tf.questions.pages.report import findings
from mienf_tf.questions.profile import information_profile


def _is_page(path: str | None) -> bool:
    return Path(path or "").suffix.lower() in (".html", ".htm")


def _name(path: str) -> str:
    """Without its folders, which are no one else's business."""
    return "standard input" if path == "-" else Path(path).name.encode(errors="replace").decode()


def _tell_total(title: str, table: pd.DataFrame) -> None:
    mi, low, high = (table.attrs[name] for name in ("mi", "low", "high"))
    p_value = f", p = {table.attrs['p_value']:.3g}" if "p_value" in table.attrs else ""
    print(f"{title}: {mi:.4f} nats ({low:.4f} to {high:.4f}){p_value}", file=sys.stderr)


def profile(flags: FlagValues, paths: list[str]) -> None:
    inputs.require_outputs(flags, paths)
    flags.set_default("y", flags.target)
    data, discrete, notes = inputs.read_sides(flags, inputs.one_file(paths, needed=False))
    inputs.warn_of(notes)
    options: dict[str, Any] = inputs.shared_options(flags, "normal", "keep") | {
        "order": flags.order or "auto"
    }
    found = information_profile(
        **data, discrete={n: discrete[n] for n in inputs.SIDES if n in discrete}, **options
    )
    tables.emit(
        found.astype({"x": object}) if found.x.dtype.kind == "M" else found,
        flags.output,
        index=False,
    )
    if flags.plot:
        profile_figure.profile(found, flags.plot)
    _tell_total("In all", found)


def _read(flags: FlagValues, path: str) -> pd.DataFrame | np.ndarray:
    contents = inputs.reader(flags)(path)
    if isinstance(contents, np.ndarray) and not flags.columns:
        return contents
    table = files.as_table(contents, path)
    wanted = [flags.columns, flags.given, flags.groups, flags.weights] if flags.columns else []
    names = [
        name for text in wanted if text for name in naming.select(table.names, text)
    ] or table.names
    labels = [name for name, is_label in inputs.verdicts(flags, table.names).items() if is_label]
    frame = table.take(list(dict.fromkeys(names)), labels)
    inputs.warn_of(table.notes)
    return frame


def drift(flags: FlagValues, paths: list[str]) -> None:
    if len(paths) != 2 or paths == ["-", "-"]:
        raise InputError(f"Name two data files, before and after, not {listed(paths) or 'none'}.")
    inputs.require_outputs(flags, paths)
    options: dict[str, Any] = inputs.shared_options(flags, missing="keep") | {
        "order": flags.order or "auto"
    }
    options |= {"groups": flags.groups, "weights": flags.weights, "n_jobs": flags.n_jobs}
    with rendering.collected_warnings() as texts:
        before, after = (_read(flags, path) for path in paths)
        first, second = (
            [*map(str, getattr(each, "columns", range(each[:1].size)))] for each in (before, after)
        )
        shared = [
            name for name in first if name in second and name not in (flags.groups, flags.weights)
        ]
        given = naming.select(shared, flags.given) if flags.given else None
        ignore = flags.ignore and naming.select(list(dict.fromkeys(first + second)), flags.ignore)
        options |= {"given": given, "ignore": None if flags.ignore is None else ignore or []}
        said = {n: v for n, v in inputs.verdicts(flags, shared).items() if n not in (ignore or ())}
        values = changes.findings(before, after, discrete=said, **options)
    found = values["table"]
    if _is_page(flags.output):
        _write(flags, "drift.html", texts, sources=[*map(_name, paths)], options=options, **values)
    else:
        tables.emit(found, flags.output, index=True)
    tables.draw(flags, found, "ranking")
    _tell_total("The whole tables", found)


def report(flags: FlagValues, paths: list[str]) -> None:
    if not _is_page(flags.output):
        raise InputError("Name the page to write, as in --output=report.html.")
    with rendering.collected_warnings() as texts:
        frame, target, options, _ = tables.read(flags, paths, missing="keep")
        found = findings(frame, tables.required(target), **options)
    _write(flags, "report.html", texts, source=_name(paths[0]), options=options, **found)


def _write(flags: FlagValues, template: str, warnings: list[str], **values: Any) -> None:
    said = {with_flags(text): columns for text, columns in page_words.of(warnings).items()}
    writing.write_text(flags.output, rendering.render(template, warnings=said, **values))
