"""`mienf score`."""

from __future__ import annotations

import json
import unicodedata
import warnings
import zipfile
from typing import Any

import numpy as np
import pandas as pd
from absl.flags import FlagValues

from mienf_tf.cli import inputs
from mienf_tf.cli.tables import emit
from mienf_tf.data import read
from mienf_tf.errors import InputError

_NO_SCHEMA: dict[str, Any] = {"columns": None, "vocabulary": {}}


def _description(path: str) -> dict[str, Any]:
    """Read straight from the archive, so that a wrong file is refused without TensorFlow."""
    try:
        with zipfile.ZipFile(path) as archive:
            description = json.loads(
                json.loads(archive.read("config.json"))["config"]["description"]
            )
        return {"shapes": dict(description["shapes"]), "schema": description["schema"]}
    except FileNotFoundError:
        raise InputError(f"There is no file {path}.") from None
    except (OSError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        raise InputError(
            f"{path} is not a fitted model. Make one with `mienf estimate --save`."
        ) from None


def _coded_like(side: str, data: Any, schema: dict[str, Any]) -> np.ndarray:
    """New rows in the codes of a stored side. A word that it never saw gets the code −½."""
    stored = {schema["columns"].index(name): words for name, words in schema["vocabulary"].items()}
    columns = read({side: data}, discrete={side: list(stored)}, missing="keep")[side]
    values = [column.values for column in columns]
    for place, words in stored.items():
        codes = {unicodedata.normalize("NFC", word): code for code, word in enumerate(words)}
        known, ours = ~np.isnan(values[place]), columns[place].words
        found = values[place][known].astype(int)
        values[place] = np.full(len(known), np.nan)
        values[place][known] = [codes.get(ours[k] if ours else str(k), -0.5) for k in found]
    matrix = np.column_stack(values)
    matrix[:, schema.get("unused", [])] = 0
    return matrix


def score(flags: FlagValues, paths: list[str]) -> None:
    if not paths:
        raise InputError("Name a saved model and a data file: mienf score m.keras FILE.")
    inputs.require_outputs(flags, paths)
    description = _description(paths[0])
    shapes, stored = description["shapes"], description["schema"] or {}
    schema = {side: _NO_SCHEMA | stored.get(side, {}) for side in shapes}
    data, _, notes = inputs.read_sides(flags, inputs.one_file(paths[1:], needed=False), schema)
    inputs.warn_of(notes)
    rows = {
        side: _coded_like(side, values, schema.get(side, _NO_SCHEMA))
        for side, values in data.items()
    }
    found = {side: values.shape for side, values in rows.items()}
    if found != {side: (len(rows["x"]), np.prod(shape)) for side, shape in shapes.items()}:
        raise InputError(f"The model takes rows of shapes {shapes}, and the data is {found}.")
    needed = {side: values for side, values in rows.items() if not schema[side].get("takes_gaps")}
    finite = [np.isfinite(values).all(axis=1) for values in needed.values()]
    good = np.logical_and.reduce([np.ones(len(rows["x"]), bool), *finite])
    if not good.any() or (flags.missing != "drop" and not good.all()):
        raise InputError(
            f"{np.sum(~good):,} of {len(good):,} rows have missing or infinite values. "
            "With --missing=drop their PMI is left empty."
        )

    import keras

    import mienf_tf.model  # noqa: F401  (Keras loads only the classes that are registered)
    from mienf_tf.cli import devices
    from mienf_tf.flows.columns import Columns
    from mienf_tf.flows.gaps import Gaps

    devices.set_up()
    try:
        model = keras.saving.load_model(paths[0], compile=False, safe_mode=True)
    except (OSError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot load {paths[0]}: {str(error).splitlines()[-1][:200]}") from None
    for side, values in rows.items():
        flow = getattr(model, f"flow_{side}")
        values = values[good]
        for part in getattr(flow, "flows", ()):
            if not isinstance(part, Gaps | Columns):
                break
            if isinstance(part, Columns) and (unknown := part.count_unknown(values)):
                text = f"{unknown:,} rows of {side} have a label that the model never saw."
                warnings.warn(f"{text} It was treated as not observed.", stacklevel=1)
            values = np.asarray(part.transform(values)[0])
    pmi = np.full(len(good), np.nan)
    pmi[good] = model.assess_in_pieces({side: values[good] for side, values in rows.items()})[2]
    emit(pd.DataFrame({"pmi": pmi}).rename_axis("row"), flags.output, index=True)
