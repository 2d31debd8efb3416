"""The commands that show where dependence is: profile, drift and report."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from absl.flags import FlagValues

from mienf_tf.analysis.drift import drift_of
from mienf_tf.analysis.profile import profile_of
from mienf_tf.cli import inputs, tables
from mienf_tf.cli.wording import with_flags
from mienf_tf.data import output
from mienf_tf.data.formats import files
from mienf_tf.data.table import select
from mienf_tf.errors import InputError
from mienf_tf.notices import listed
from mienf_tf.pages import findings, rendering
from mienf_tf.results import profile_figure
from mienf_tf.tables import stacked
from mienf_tf.tables.estimates import as_columns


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
    flags.set_default("missing", "keep")
    flags.set_default("effort", "normal")
    flags.set_default("y", flags.target)
    data, discrete, notes = inputs.read_sides(flags, inputs.one_file(paths, needed=False))
    inputs.warn_of(notes)
    batch = tables.batch_of(flags, data.pop("groups", None), data.pop("weights", None))
    sides = as_columns(data, {name: discrete[name] for name in data if name in discrete})
    found = profile_of(sides["x"], sides["y"], sides.get("given"), batch)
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
    wanted = [flags.columns, flags.groups, flags.weights] if flags.columns else []
    names = [name for text in wanted if text for name in select(table.names, text)] or table.names
    labels = [name for name, is_label in inputs.verdicts(flags, table.names).items() if is_label]
    frame = table.take(list(dict.fromkeys(names)), labels)
    inputs.warn_of(table.notes)
    return frame


def drift(flags: FlagValues, paths: list[str]) -> None:
    if len(paths) != 2 or paths == ["-", "-"]:
        raise InputError(f"Name two data files, before and after, not {listed(paths) or 'none'}.")
    inputs.require_outputs(flags, paths)
    flags.set_default("missing", "keep")
    batch = tables.batch_of(flags, flags.groups, flags.weights)
    with rendering.collected_warnings() as texts:
        frames = stacked.frames_of(*(_read(flags, path) for path in paths))
        shared = [str(name) for name in frames[0] if name in frames[1]]
        found = drift_of(frames, inputs.verdicts(flags, shared), batch)
    if _is_page(flags.output):
        values = {"table": found, "sources": [*map(_name, paths)], "batch": batch}
        page = rendering.render("drift.html", warnings=[*map(with_flags, texts)], **values)
        output.write_text(flags.output, page)
    else:
        tables.emit(found, flags.output, index=True)
    tables.draw(flags, found, "ranking")
    _tell_total("The whole tables", found)


def report(flags: FlagValues, paths: list[str]) -> None:
    if not _is_page(flags.output):
        raise InputError("Name the page to write, as in --output=report.html.")
    flags.set_default("missing", "keep")
    with rendering.collected_warnings() as texts:
        request = tables.read(flags, paths)
        tables.targets(request)
        found = findings.of_table(request.columns, request.target, request.batch)
    values = found | {"source": _name(paths[0]), "batch": request.batch}
    page = rendering.render("report.html", warnings=[*map(with_flags, texts)], **values)
    output.write_text(flags.output, page)
