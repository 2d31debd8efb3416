"""From what a user hands over to a checked sample that is small enough to fit on."""

from __future__ import annotations

import dataclasses
import mmap
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from mienf_tf import options
from mienf_tf.clock import CUT_SHORT
from mienf_tf.data import censoring, containers, gaps, kinds, limits, rows, scaled_counts
from mienf_tf.data.column import Column
from mienf_tf.data.identifiers import IdentifierError
from mienf_tf.data.rows import Groups
from mienf_tf.data.side import Overrule, Side, as_groups, as_side, column_names, is_mask
from mienf_tf.data.weights import as_weights, weighted
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.notices import Notice, listed

#: Flat float64 rows of each side.
Chunk = dict[str, np.ndarray]
Chunks = Callable[[], Iterator[Chunk]]
Discrete = str | bool | Sequence[str] | Mapping[str, Overrule]

_CHUNK_VALUES = 1_000_000


@dataclasses.dataclass
class Sample:
    """The rows to fit on, and the way back to all the rows.

    `source` gives each input row's place in `sides`, or −1 if it was dropped. It is None
    where `sides` is only a sample: then `chunks` reads every input row again.
    """

    sides: dict[str, Side]
    layouts: dict[str, kinds.Layout]
    groups: rows.Groups
    suspicion: rows.Suspicion | None
    source: np.ndarray | None
    chunks: Chunks
    missing: str
    notes: list[Notice]
    warnings: list[Notice]
    #: Whether some rows are copies. Each is then fitted once, with the weight of them all.
    has_repeats: bool = False

    @property
    def rows(self) -> int:
        return len(self.sides["x"].values)

    @property
    def draws(self) -> Groups:
        """The groups that count as independent."""
        suspicion = self.suspicion
        return suspicion.groups if suspicion and suspicion.groups.serial else self.groups

    def columns(self, name: str) -> list[Column]:
        """Those of a side that are of any use."""
        return [Column.of_side(self.sides[name], place) for place in self.layouts[name].used]


def prepare(
    x: Any,
    y: Any,
    given: Any = None,
    *,
    discrete: Discrete = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    seed: int = 0,
    time_limit: float | None = None,
) -> Sample:
    """Checks arrays or tables, and decides how to read their rows and columns."""
    sides = read_sides({"x": x, "y": y} | ({} if given is None else {"given": given}), discrete)
    sides = {n: dataclasses.replace(s, unused=gaps.unused(s, missing)) for n, s in sides.items()}
    if groups is not None:
        sides["groups"] = as_groups(groups, missing)
    if weights is not None:
        sides["weights"] = as_weights(weights, missing)
    count = require_aligned(sides)
    step = max(_CHUNK_VALUES // sum(side.values.shape[1] for side in sides.values()), 1)

    def chunks() -> Iterator[Chunk]:
        for start in range(0, count, step):
            chunk = {name: _rows(side.values, start, start + step) for name, side in sides.items()}
            for name, side in sides.items():
                chunk[name][:, list(side.unused)] = 0
            yield chunk

    return from_chunks(
        sides, chunks, missing=missing, order=order, seed=seed, time_limit=time_limit
    )


def require_aligned(sides: Mapping[str, Side]) -> int:
    """The number of rows, which all sides must share."""
    lengths = {name: len(side.values) for name, side in sides.items()}
    if len(set(lengths.values())) > 1:
        found = " and ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise InputError(f"The lengths differ: {found} rows. Each row must be one sample of all.")
    indexes = [side.index for side in sides.values() if side.index is not None]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise InputError(
            "The indexes differ, so it is unclear which rows belong together. Align them with "
            "pandas' or xarray's align, or pair by position with .to_numpy()."
        )
    return max(lengths.values())


def _rows(values: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A float64 copy of some rows. A mapped file's pages are handed back once they are read."""
    copy = np.array(values[start:stop], np.float64)
    owner: Any = values
    while isinstance(owner, np.ndarray):
        mapped = isinstance(owner.base, mmap.mmap) and getattr(owner, "mode", None) == "r"
        if mapped and hasattr(mmap, "MADV_DONTNEED"):
            cast(mmap.mmap, owner.base).madvise(mmap.MADV_DONTNEED)
        owner = owner.base
    return copy


def read_sides(data: Mapping[str, Any], discrete: Discrete) -> dict[str, Side]:
    """Each side, with its part of the `discrete` option."""
    if isinstance(discrete, str) and discrete == "auto":
        discrete = {}
    elif isinstance(discrete, bool | np.bool_):
        discrete = dict.fromkeys(data, bool(discrete))
    elif is_mask(discrete):
        discrete = {"x": np.array(discrete)}
    elif not isinstance(discrete, Mapping) or not set(discrete) <= set(data):
        wanted = [discrete] if isinstance(discrete, str) else discrete
        verdicts = wanted if isinstance(wanted, Mapping) else dict.fromkeys(wanted, True)
        data = {name: containers.read(name, side) for name, side in data.items()}
        columns = {name: column_names(name, side) for name, side in data.items()}
        known = [column for names in columns.values() for column in names]
        if unknown := [column for column in verdicts if column not in known]:
            raise InputError(
                f"`discrete` names {listed(unknown)}, and the columns are {listed(known)}. "
                'Name columns by position as {"x": [0, 2], "y": True}.'
            )
        discrete = {
            name: {column: bool(verdicts[column]) for column in names if column in verdicts}
            for name, names in columns.items()
        }
    return {name: as_side(name, side, discrete.get(name)) for name, side in data.items()}


def _counts(chunk: Chunk) -> np.ndarray:
    """Which rows do not have the weight 0."""
    return (
        chunk["weights"][:, 0] != 0
        if "weights" in chunk
        else np.ones(len(next(iter(chunk.values()))), bool)
    )


def usable_rows(chunk: Chunk, missing: str) -> np.ndarray:
    """Which rows count, and have no missing or infinite value unless those are kept."""
    checked = [] if missing == "keep" else [np.isfinite(v).all(axis=1) for v in chunk.values()]
    return np.logical_and.reduce([_counts(chunk), *checked])


def from_chunks(
    sides: dict[str, Side],
    chunks: Chunks,
    *,
    missing: str,
    order: str,
    seed: int,
    time_limit: float | None = None,
) -> Sample:
    """Reads all rows once, keeping a uniform sample of them in their order."""
    options.require_choice("missing", missing, options.MISSING)
    options.require_choice("order", order, options.ORDERS)
    if "groups" in sides and order == "series":
        raise InputError('Pass `groups` or order="series", not both: groups are held out whole.')
    columns = sum(len(side.columns) for side in sides.values())
    room = int(np.clip(limits.FIT_VALUES // columns, limits.MIN_FIT_ROWS, limits.FIT_ROWS))
    in_time = max(
        limits.VALUES_A_SECOND * max(time_limit or np.inf, 1) / columns, limits.HURRIED_ROWS
    )
    drawn = _draw(chunks, int(min(room, in_time)), missing, np.random.default_rng([seed, 1]))
    kept, places, total, usable = drawn.rows, drawn.places, drawn.total, drawn.usable
    notes = [note for side in sides.values() for note in side.notes]
    warnings = [CUT_SHORT] * (in_time < min(room, usable))
    warnings += [censoring.WARNING] * (sides["x"].is_censored or sides["y"].is_censored)
    gaps.report(sides, drawn.gaps, drawn.counted, usable, missing, notes)
    _require_rows(usable, "there are" if usable == total else "after dropping, there are")
    weights = kept.pop("weights")[:, 0] if "weights" in kept else None
    sides = {name: dataclasses.replace(sides[name], values=values) for name, values in kept.items()}
    if missing == "keep":
        sides = {name: gaps.kept(side) for name, side in sides.items()}
        kept = {name: side.values for name, side in sides.items()}
    originals = np.arange(len(places))
    # Labels alone may agree in any number of rows.
    if not all(side.is_label(c) for side in sides.values() for c in range(len(side.columns))):
        originals = rows.first_copies(np.hstack(list(kept.values())))
    distinct, copy_of = np.unique(originals, return_inverse=True)
    _require_rows(len(distinct), "without repeats there are")
    source = None
    if usable == len(places):
        source = np.full(total, -1)
        source[places] = copy_of
    else:
        text = f"The model was fitted on a random {len(places):,} of the {usable:,} rows."
        notes.append(Notice("sampled_rows", text))
    if weights is not None:
        _note_weights(weights, notes, warnings)
    if repeats := len(places) - len(distinct):
        text = (
            f"{repeats:,} of {len(places):,} rows repeat an earlier row, and were held out with it."
        )
        notes.append(Notice("repeated_rows", text))
        warnings += rows.doubts_of(np.bincount(copy_of))
        kept = {name: values[distinct] for name, values in kept.items()}
        weights = np.bincount(copy_of, weights).astype(float)
    sides = {name: dataclasses.replace(side, values=kept[name]) for name, side in sides.items()}
    sides.pop("groups", None)
    known = kept.get("given", kept["x"][:, :0])
    layouts = {
        name: kinds.lay_out(
            side,
            kept["x" if name == "y" else "y"],
            known[:, : 0 if name == "given" else None],
            notes,
        )
        for name, side in sides.items()
    }
    _require_few_cells(sides, layouts)
    used = {name: layout.used for name, layout in layouts.items()}
    if (width := len(used["x"]) + len(used["y"])) >= len(distinct):
        text = (
            f"There are more columns ({width:,}) than rows ({len(distinct):,}), so most "
            "dependence cannot be seen. Collect more rows, or pass fewer columns."
        )
        warnings.append(Notice("too_few_rows", text))
    x, y = (kept[n] if layouts[n].is_wide else kept[n][:, used[n]] for n in "xy")
    if "groups" in kept:
        groups, suspicion = rows.declared_groups(kept["groups"][:, 0], x, y), None
    else:
        groups, suspicion = rows.group(x, y, order, notes, warnings)
    groups = weighted(groups, weights)
    if suspicion:
        suspicion = dataclasses.replace(suspicion, groups=weighted(suspicion.groups, weights))
    warnings += [scaled_counts.WARNING] * scaled_counts.are_scaled(x, y)
    return Sample(
        sides, layouts, groups, suspicion, source, chunks, missing, notes, warnings, repeats > 0
    )


def _note_weights(weights: np.ndarray, notes: list[Notice], warnings: list[Notice]) -> None:
    effective = len(weights) / weighted(Groups(np.arange(len(weights))), weights).design_effect
    if effective == len(weights):
        return
    text = f"The {len(weights):,} weighted rows are worth about {effective:,.0f} equal ones."
    if effective < limits.MIN_ROWS:
        warnings.append(
            Notice("too_few_rows", f"{text} That is too few to trust. Trim the weights.")
        )
    else:
        notes.append(Notice("weighted_rows", text))


def _require_few_cells(sides: Mapping[str, Side], layouts: Mapping[str, kinds.Layout]) -> None:
    """A label of any size can predict, but one side must be small enough to be predicted."""
    large = [
        [c for c, values in layouts[name].labels.items() if len(values) > limits.MAX_CLASSES + 1]
        for name in "xy"
    ]
    if all(large):
        names = [sides[name].columns[found[0]] for name, found in zip("xy", large, strict=True)]
        raise IdentifierError(
            f"Both {listed(names[:1])} and {listed(names[1:])} have over {limits.MAX_CLASSES:,} "
            "classes, and only one side may. Merge the rare ones."
        )


def _require_rows(count: int, phrase: str) -> None:
    if count < limits.MIN_ROWS:
        raise TooFewRowsError(
            f"Too few rows: {phrase} {count}, and an estimate needs at least {limits.MIN_ROWS}."
        )


class _Drawn(NamedTuple):
    rows: Chunk
    #: Their numbers among all rows.
    places: np.ndarray
    #: How many rows there are: in all, with a weight other than 0, and fit for use.
    total: int
    counted: int
    usable: int
    #: The missing values of each column.
    gaps: Chunk


def _draw(chunks: Chunks, room: int, missing: str, rng: np.random.Generator) -> _Drawn:
    pieces: list[Chunk] = []
    absent: Chunk = {}
    total = counted = usable = held = 0
    cutoff = 1.0
    for chunk in chunks():
        counts, good = _counts(chunk), usable_rows(chunk, missing)
        counted += int(counts.sum())
        for name, values in chunk.items():
            absent[name] = absent.get(name, 0) + np.sum(
                ~np.isfinite(values), 0, where=counts[:, None]
            )
        lots = rng.random(len(good))
        chosen = np.flatnonzero(good & (lots < cutoff))
        piece = {name: values[chosen] for name, values in chunk.items()}
        pieces.append(piece | {"lot": lots[chosen], "place": total + chosen})
        total, usable, held = total + len(good), usable + int(good.sum()), held + len(chosen)
        if total > limits.MAX_ROWS:
            raise InputError(f"The data goes on past {limits.MAX_ROWS:,} rows. Is it endless?")
        if held > 2 * room or len(pieces) > 1000:
            pieces = [_lowest_lots(pieces, room)]
            held = len(pieces[0]["lot"])
            cutoff = pieces[0]["lot"].max() if held == room else 1.0
    if not total:
        _require_rows(0, "there are")
    kept = _lowest_lots(pieces, room)
    del kept["lot"]
    return _Drawn(kept, kept.pop("place"), total, counted, usable, absent)


def _lowest_lots(pieces: list[Chunk], room: int) -> Chunk:
    joined = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    if len(joined["lot"]) <= room:
        return joined
    chosen = np.sort(np.argsort(joined["lot"], kind="stable")[:room])
    return {name: values[chosen] for name, values in joined.items()}
