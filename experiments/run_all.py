"""Runs every benchmark in turn, each in a process of its own. The same command resumes."""

from __future__ import annotations

import argparse
import subprocess
import sys
from pathlib import Path

_HERE = Path(__file__).resolve().parent
_SUITES = (
    "paper kin unseen curved wide conditional coverage moderated independent bounds images "
    "unseen_images scenes"
)
_FIGURES = "multidimensional image_figure wkl_table self_consistency variance"
_PLAIN = (
    "scalar_pairs calibration surveys many_columns information_plane file_size ablation sweep "
    "budget_at_width drift_as_saved"
)
_OF_LOSSES, _OF_WHERE = "views budget gaussians bottleneck", "profile drift mixture report"
_OF_SCALE = "rows table wide memory step"
_WITH_OTHERS = "power conditional_tests explanations networks selection time_series"

#: For each CSV file, the script that writes it and its flags. Braces name an option of this script.
RUNS = {
    "beyond-normal-redrawn": "benchmark.py --tasks_dir={redrawn_dir}",
    **{suite: f"benchmark.py --suite={suite}" for suite in _SUITES.split()},
    "beyond-normal-1000": "benchmark.py --tasks_dir={tasks_dir} --rows=1000",
    "corpus-final": "corpus.py --half=final",
    "laws-final": "laws.py --half=final --tables=15",
    "real-final": "real_data.py --half=final",
    "intervals-final": "intervals.py --half=final",
    "embeddings-final": "embeddings.py --half=final",
    "hard_nulls": "hard_nulls.py --runs=200,30,10",
    "dependent_rows": "dependent_rows.py --repeats=20",
    **{name: f"{name}.py" for name in _PLAIN.split()},
    **{f"scale-{part}": f"scale.py --part={part}" for part in _OF_SCALE.split()},
    **{f"{name}-cpu": f"{name}.py --preset=cpu" for name in _FIGURES.split()},
    "multidimensional-paper": "multidimensional.py --preset=paper --dims=8 "
    "--families=uniform,smoothed-uniform,student4 --estimators=tridiag-N-MIENF",
    "glow_curve-cpu": "glow_curve.py --preset=cpu --normflows --rivals_python={rivals_python}",
    **{f"loss-{part}": f"as_a_loss.py --part={part}" for part in _OF_LOSSES.split()},
    **{f"where-{part}": f"where.py --part={part}" for part in _OF_WHERE.split()},
    "speed": "speed.py --tasks_dir={tasks_dir} --rivals_python={rivals_python}",
    "known_graphs": "known_graphs.py --graphs_dir={graphs_dir} --rivals_python={others_python}",
    "real_rivals": "real_rivals.py --rivals_python={rivals_python}",
    **{name: f"{name}.py --rivals_python={{others_python}}" for name in _WITH_OTHERS.split()},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"Run only these: {', '.join(RUNS)}.")
    parser.add_argument("--results", default=_HERE / "results", help="The folder of CSV files.")
    parser.add_argument("--tasks_dir", help="Beyond Normal's tasks, as .npz files.")
    parser.add_argument("--redrawn_dir", help="A second draw of them.")
    parser.add_argument("--graphs_dir", help="Tables with a known graph.")
    parser.add_argument("--rivals_python", help="The Python that has benchmark-mi and latentmi.")
    parser.add_argument("--others_python", help="The Python that has the other rivals.")
    chosen = parser.parse_args()
    if unknown := set(chosen.names) - set(RUNS):
        parser.error(f"There is no benchmark called {', '.join(sorted(unknown))}.")
    names = chosen.names or list(RUNS)
    for option, value in vars(chosen).items():
        if value is None and (needy := [name for name in names if f"{{{option}}}" in RUNS[name]]):
            parser.error(f"--{option} is needed by {', '.join(needy)}: see docs/benchmarks.md.")
    failed = []
    for name in names:
        print(f"== {name}", flush=True)
        script, *flags = (word.format(**vars(chosen)) for word in RUNS[name].split())
        output = f"--output={Path(chosen.results) / name}.csv"
        if subprocess.run([sys.executable, _HERE / script, *flags, output]).returncode:
            failed.append(name)
    if failed:
        raise SystemExit(f"These failed, with the errors above: {', '.join(failed)}.")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        raise SystemExit("Interrupted. The same command resumes.") from None
