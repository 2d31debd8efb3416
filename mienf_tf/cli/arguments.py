"""The commands, their flags and their help."""

from __future__ import annotations

import dataclasses
import textwrap

from absl import flags

from mienf_tf import options
from mienf_tf.errors import InputError


@dataclasses.dataclass(frozen=True)
class Command:
    usage: str
    summary: str
    flags: str


_READING = "separator decimal encoding header sheet missing"
_SERIES = "effort seed discrete continuous groups progress plot"
_FITTING = f"order weights {_SERIES}"
_SIDES = "x y given x_file y_file given_file"
COMMANDS = {
    "estimate": Command(
        "FILE --x=a,b --y=c\n       mienf estimate --x_file=x.npy --y_file=y.npy",
        "Estimate the mutual information between two groups of columns or two arrays.",
        f"{_SIDES} json test compare base flow time_limit {_FITTING} "
        f"save export checkpoint_dir strategy {_READING}",
    ),
    "rank": Command(
        "FILE --target=c",
        "Rank a table's columns by their MI with one of them, as CSV.",
        f"target columns given test output n_jobs {_FITTING} {_READING}",
    ),
    "pairwise": Command(
        "FILE",
        "Estimate the MI of every two columns, as CSV.",
        f"columns given test output n_jobs {_FITTING} {_READING}",
    ),
    "select": Command(
        "FILE --target=c",
        "Choose the columns that together tell most about the target, as CSV.",
        f"target columns keep n_features_to_select output n_jobs {_FITTING} {_READING}",
    ),
    "explain": Command(
        "FILE --target=c",
        "Divide what a table tells about the target among its columns, as CSV.",
        f"target columns blocks output n_jobs {_FITTING} {_READING}",
    ),
    "compare": Command(
        "FILE --target=c --sets='old=a,b;new=a,b,d'\n"
        "       mienf compare a.npy b.npy --y_file=y.npy",
        "Compare several sets of columns, or several embeddings, against one target, as CSV.",
        f"target sets given y_file output n_jobs {_FITTING} {_READING}",
    ),
    "network": Command(
        "FILE [--lags=5]",
        "Find the direct links among columns, or with --lags among series, as CSV.",
        "columns lags fdr targets required forbidden time_limit output n_jobs "
        f"{_FITTING} {_READING}",
    ),
    "transfer": Command(
        "FILE --source=a --target=b",
        "Estimate the transfer entropy from one series to another.",
        f"source target given history lag json test {_SERIES} {_READING}",
    ),
    "lags": Command(
        "FILE --x=a --y=b --lags=10",
        "Estimate the MI of two series against lag, as CSV.",
        f"x y lags output n_jobs {_SERIES} {_READING}",
    ),
    "profile": Command(
        "FILE --x=a --y=c",
        "Show how much each value of one column tells about the target, as CSV.",
        f"{_SIDES} target output {_FITTING} {_READING}",
    ),
    "drift": Command(
        "FILE FILE [--output=drift.html]",
        "Measure how far two tables differ, and in which columns, as CSV or as a page.",
        f"columns ignore given output n_jobs {_FITTING} {_READING}",
    ),
    "report": Command(
        "FILE --target=c --output=report.html",
        "Write one self-contained page about what tells of the target.",
        f"target columns output n_jobs {_FITTING.replace(' plot', '')} {_READING}",
    ),
    "score": Command(
        "MODEL.keras FILE",
        "Give each new row's pointwise MI under a saved model, as CSV.",
        f"{_SIDES} output {_READING}",
    ),
    "demo": Command(
        "", "Show estimates beside their truths, and one on real data.", "seed progress"
    ),
}

_TEXT_FLAGS = {
    "x": "Columns of x: names, positions from 0, ranges (2:5) or globs. In an .npz, arrays.",
    "y": "Columns of y, likewise.",
    "given": "Columns to condition on.",
    "x_file": "A file of its own for x, with one row for each sample.",
    "y_file": "A file of its own for y.",
    "given_file": "A file of its own for what to condition on.",
    "groups": "The column that names each row's patient, trial or batch.",
    "weights": "The column of sampling weights.",
    "target": "The column to predict. Some commands take several.",
    "source": "The columns whose past may tell of the target's present.",
    "history": "How many past steps to read. By default held-out prediction chooses.",
    "lags": "10 for all from -10 to 10, or -5:20, or 1,2,24. A positive lag takes an earlier x."
    " For a network, the longest lag.",
    "lag": "How far back the source's past starts: 1 by default, or auto to find the delay.",
    "targets": "Only look for links to these columns.",
    "required": "Links that are known, as source and target: 'a,b;c,d'.",
    "forbidden": "Links that are ruled out, likewise.",
    "keep": "Columns that the selection starts with.",
    "blocks": "Columns that count as one, as in 'site=site_*;image=10:74'.",
    "sets": "The sets of columns to compare, as in 'old=a,b;new=a,b,d'. The names are optional.",
    "n_features_to_select": "How many columns to choose. By default all that add something.",
    "columns": "The columns to use. By default all.",
    "ignore": "Columns to leave out, in place of identifiers, counters and dates of different"
    " periods. --ignore= keeps those.",
    "discrete": "Columns to read as labels.",
    "continuous": "Columns to read as continuous numbers, however few their values.",
    "flow": f"One of {', '.join(options.FLOW_NAMES)}; or two, for x and y.",
    "plot": "Draw the result into this .png, .svg or .pdf.",
    "output": "Write to this file, not to standard output. For a page, end its name in .html.",
    "save": "Save the fitted model to this .keras file.",
    "export": "Export the fitted model to this folder, as a SavedModel.",
    "checkpoint_dir": "Keep training state here. The same command then resumes.",
    "separator": "The character between cells, or 'tab'. Detected by default.",
    "encoding": "The text encoding, such as cp1251. Detected by default.",
    "sheet": "The sheet of an .xlsx file.",
}
_SWITCHES = {
    "json": "Print the result as JSON.",
    "test": "Also test for independence.",
    "compare": "Also run the quick rival estimators.",
    "header": "Whether the table has a header (or --noheader). Detected by default.",
    "progress": "Show progress (or --noprogress). By default on a terminal only.",
}
_CHOICES = {
    "base": (options.BASE_NAMES, "The base distribution"),
    "effort": (tuple(options.EFFORTS), "Trades time for accuracy"),
    "order": (options.ORDERS, "Whether the rows' order means nothing, or is that of a series"),
    "missing": (options.MISSING, "Refuse missing values, drop their rows, or keep them as values"),
    "strategy": (options.STRATEGY_NAMES, "How to spread gradient steps over devices"),
    "decimal": ((".", ","), "The decimal mark, detected by default"),
}


def _defined() -> flags.FlagValues:
    """Flags of our own: absl's global ones belong to whoever imports us."""
    values = flags.FlagValues()
    for name, text in _TEXT_FLAGS.items():
        flags.DEFINE_string(name, None, text, flag_values=values)
    for name, text in _SWITCHES.items():
        flags.DEFINE_boolean(name, None, text, flag_values=values)
    for name, (choices, text) in _CHOICES.items():
        flags.DEFINE_enum(name, None, choices, f"{text}.", flag_values=values)
    flags.DEFINE_integer("seed", 0, "The same seed gives the same number.", 0, flag_values=values)
    flags.DEFINE_float(
        "time_limit", None, "Stop searching after so many seconds.", flag_values=values
    )
    flags.DEFINE_float("fdr", 0.05, "The share of false links to allow.", flag_values=values)
    flags.DEFINE_integer("n_jobs", 1, "Processes to use, or -1 for all cores.", flag_values=values)
    return values


def parse(command: str, arguments: list[str]) -> tuple[flags.FlagValues, list[str]]:
    """The flags, and the file names among them."""
    if command not in COMMANDS:
        raise InputError(f"There is no command {command!r}. Choose from {', '.join(COMMANDS)}.")
    values = _defined()
    try:
        files = values(["mienf", *arguments])[1:]
    except flags.Error as error:
        raise InputError(f"{error} (see: mienf {command} --help)") from None
    for name in values:
        if values[name].present and name not in COMMANDS[command].flags.split():
            raise InputError(f"--{name} does not apply to `mienf {command}`.")
        if values[name].present > 1:
            raise InputError(f"--{name} is given twice. Join several columns with commas.")
    return values, files


def help_text(command: str | None) -> str:
    if command not in COMMANDS:
        listing = "\n".join(f"  {name:10}{about.summary}" for name, about in COMMANDS.items())
        return (
            "Mutual information by normalizing flows.\n\n"
            "usage: mienf COMMAND [FILE] [flags]\n"
            "       mienf estimate data.csv --x=a,b --y=c [--json]\n\n"
            f"{listing}\n\n`mienf COMMAND --help` lists a command's flags."
        )
    about, values = COMMANDS[command], _defined()
    lines = [about.summary, "", f"usage: mienf {command} {about.usage}", ""]
    if "FILE" in about.usage:
        lines += [
            "FILE is CSV, TSV, .xlsx, Parquet, .npy or .npz, maybe gzipped; - is standard input.",
            "",
        ]
    for name in about.flags.split():
        first = f"  --{name:14}  "
        lines.append(
            textwrap.fill(values[name].help, 100, initial_indent=first, subsequent_indent=" " * 20)
        )
    return "\n".join(lines)
