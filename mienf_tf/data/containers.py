"""The one way in: whatever holds rows becomes a NumPy array or a pandas frame."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data.labels import LARGEST_EXACT
from mienf_tf.errors import InputError


@dataclasses.dataclass(frozen=True)
class Rows:
    """`index` names the rows, if their container did. Without one they pair by position."""

    values: np.ndarray | pd.DataFrame
    index: pd.Index | None = None
    #: Whether it came as a record array.
    is_record: bool = False

    def as_frame(self) -> pd.DataFrame:
        if isinstance(self.values, pd.DataFrame):
            return self.values
        if self.values.ndim != 2:
            raise InputError(f"Expected a table with two axes, and got {self.values.ndim}.")
        return pd.DataFrame(self.values).infer_objects()


def read(name: str, data: Any) -> Rows:
    """Takes pandas, Polars, Arrow, xarray, SciPy, PyTorch, JAX, TensorFlow and plain sequences."""
    if isinstance(data, Rows):
        return data
    if data is None:
        raise InputError(f"{name} is missing: pass both x and y.")
    if hasattr(data, "dataset") and hasattr(data, "batch_sampler"):
        raise InputError(
            f"{name} is a PyTorch DataLoader. Pass its rows as tensors instead, as in "
            "x, y = map(torch.cat, zip(*loader)), or save them as .npy files if they are large."
        )
    if isinstance(data, pd.Categorical | pd.Index | pd.api.extensions.ExtensionArray):
        return Rows(read(name, pd.Series(data)).values)
    if isinstance(data, pd.Series):
        data = data.to_frame().set_axis([name if data.name is None else data.name], axis=1)
    if isinstance(data, pd.DataFrame):
        return Rows(data, data.index)
    if hasattr(data, "coords") and hasattr(data, "dims"):
        return _from_xarray(name, data)
    if hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__"):
        return Rows(_from_arrow(name, data))
    if np.ma.isMaskedArray(data) and data.dtype.names:
        return Rows(frame_of({field: _as_array(name, data[field]) for field in data.dtype.names}))
    array = _as_array(name, data)
    if not array.dtype.names:
        return Rows(array)
    return Rows(frame_of({field: array[field] for field in array.dtype.names}), is_record=True)


def frame_of(arrays: dict[str, np.ndarray]) -> pd.DataFrame:
    """Arrays of one length as columns. One with more axes becomes a column of vectors."""
    return pd.DataFrame(
        {
            name: _without_bytes(values)
            if values.ndim == 1
            else list(values.reshape(len(values), -1))
            for name, values in arrays.items()
        }
    )


def _without_bytes(array: np.ndarray) -> np.ndarray:
    return np.char.decode(array, "utf-8", "backslashreplace") if array.dtype.kind == "S" else array


def _from_xarray(name: str, data: Any) -> Rows:
    """The first dimension runs over rows, and its coordinate is their index."""
    dimensions = list(data.dims)
    if hasattr(data, "data_vars"):
        if len(dimensions) != 1:
            raise InputError(f"{name} has the dimensions {dimensions}. Stack them into one.")
        whole = {key: variable.broadcast_like(data) for key, variable in data.data_vars.items()}
        values = frame_of({str(key): variable.values for key, variable in whole.items()})
    elif len(dimensions) == 2 and dimensions[1] in data.indexes:
        values = pd.DataFrame(data.values, columns=data.indexes[dimensions[1]])
    elif len(dimensions) == 1 and data.name is not None:
        values = frame_of({str(data.name): data.values})
    else:
        values = read(name, data.values).values
    return Rows(values, data.indexes.get(dimensions[0]) if dimensions else None)


def _from_arrow(name: str, data: Any) -> pd.DataFrame:
    import pyarrow as pa

    # Polars hands Arrow the addresses of an Object column's cells, and Arrow has no wide integers.
    types = set(map(str, getattr(data, "dtypes", [getattr(data, "dtype", None)])))
    if types & {"Object", "Int128", "UInt128"}:
        columns = data.get_columns() if hasattr(data, "columns") else [data]
        return pd.DataFrame({c.name or name: c.to_list() for c in columns})
    if hasattr(data, "columns"):
        return from_arrow_table(pa.table(data))
    column = pa.chunked_array(data) if hasattr(data, "__arrow_c_stream__") else pa.array(data)
    return from_arrow_table(pa.table({getattr(data, "name", None) or name: column}))


def _from_arrow_column(column: Any) -> pd.Series:
    """Beside a gap, pandas would make floats of whole numbers, and round the large ones."""
    import pyarrow as pa

    if pa.types.is_integer(column.type) and column.null_count:
        return pd.Series(pd.arrays.ArrowExtensionArray(column))
    return column.to_pandas(date_as_object=False)


def from_arrow_table(table: Any) -> pd.DataFrame:
    """Column by column, so that what pandas once noted about types and indexes has no say."""
    columns = [_from_arrow_column(column) for column in table.columns]
    return pd.DataFrame(dict(enumerate(columns))).set_axis(table.column_names, axis=1)


def _as_array(name: str, data: Any) -> np.ndarray:
    if hasattr(data, "toarray"):
        data = data.toarray()
    elif hasattr(data, "detach"):
        data = data.detach().cpu().to_dense()
        data = (
            data.double() if data.is_floating_point() else data
        ).numpy()  # NumPy has no bfloat16
    elif np.ma.isMaskedArray(data):
        kind = float if data.dtype.kind in "fiub" else object
        return np.where(np.ma.getmaskarray(data), np.nan, np.asarray(data, kind))
    try:
        array = np.asarray(data)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length. Give each the same.") from None
    # In a list, None and NaN would become words beside words, and round large whole numbers.
    if isinstance(data, list | tuple) and (
        array.dtype.kind == "U" or (array.dtype == float and np.any(np.abs(array) > LARGEST_EXACT))
    ):
        return np.asarray(data, object)
    return (
        array.astype(float)
        if array.dtype.kind == "V" and not array.dtype.names
        else _without_bytes(array)
    )


def holds_sequences(column: pd.Series) -> bool:
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.StringDtype | pd.CategoricalDtype):
        return False
    present = column.notna().to_numpy()
    return bool(present.any()) and isinstance(
        column.iloc[present.argmax()], list | tuple | dict | np.ndarray
    )


def stacked(column: pd.Series) -> np.ndarray:
    """A column of equally long vectors as [rows, numbers]. A missing cell is a row of NaN."""
    present = column.notna().to_numpy()
    cells = [
        cell.tolist() if getattr(cell, "dtype", None) == np.dtype(object) else cell
        for cell in column[present]
    ]
    try:
        vectors = np.array(cells, float).reshape(len(cells), -1)
    except (ValueError, TypeError):
        raise InputError(
            f"The cells of {str(column.name)!r} are sequences, but not numbers of one length."
        ) from None
    values = np.full((len(column), vectors.shape[1]), np.nan)
    values[present] = vectors
    return values
