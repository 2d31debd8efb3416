"""From a template and its values to one HTML page."""

from __future__ import annotations

import base64
import contextlib
import io
import math
import warnings
from collections.abc import Iterator
from typing import Any

import jinja2
import markupsafe
import matplotlib
from matplotlib.figure import Figure

import mienf_tf
from mienf_tf.output import labels


def _nats(value: float) -> str:
    if math.isnan(value):
        return "–"
    return "∞" if math.isinf(value) else f"{value:.3f}"


def _chance(value: float) -> str:
    return "–" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.2g}"


def _name(name: object) -> markupsafe.Markup:
    """Isolated, so that a name in Arabic does not reorder those around it."""
    return markupsafe.Markup("<bdi>{}</bdi>").format(labels.printable(name))


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mienf_tf.output", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "nats": _nats,
        "chance": _chance,
        "percent": labels.percent,
        "name": _name,
    }
    environment.filters["printable"] = labels.printable
    return environment.get_template(template).render(version=mienf_tf.__version__, **values)


def embedded(figure: Figure) -> str:
    """As an image, an SVG can run no script. Its text is set in the reader's own fonts."""
    style: dict[Any, str] = {"svg.fonttype": "none", "svg.hashsalt": "mienf"}
    with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):  # of glyphs
        figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The texts of the warnings in the block, once it ends. They are raised again as well."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as seen:
        yield texts
    ours = (each.message for each in seen or () if each.category is UserWarning)
    texts += dict.fromkeys(each.args[0] for each in ours if isinstance(each, Warning))
    for text in texts:
        warnings.warn(text, stacklevel=1)
