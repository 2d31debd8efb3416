"""Runs the manual's benchmarks, each in a process of its own. The same command resumes."""

from __future__ import annotations

import argparse
import concurrent.futures
import os
import subprocess
import sys
from pathlib import Path

_HERE = Path(__file__).resolve().parent
_FIGURES = "multidimensional image_figure wkl_table self_consistency variance"
_ONE_THREAD = "OMP_NUM_THREADS OPENBLAS_NUM_THREADS TF_NUM_INTRAOP_THREADS TF_NUM_INTEROP_THREADS"

#: For each CSV file, the script that writes it and its flags. Braces name an option of this script.
MANUAL = {
    "intervals-final": "intervals.py --half=final",
    "timing": "timing.py",
    "sweep": "sweep.py --first=20 --tables=30",
    "corpus-final": "corpus.py --half=final",
    "embeddings-final": "embeddings.py --half=final --rivals_python={rivals_python}",
    "mutinfo": "benchmark.py --tasks_dir={mutinfo_dir}",
    "conditional": "benchmark.py --tasks_dir={conditional_dir}",
    "beyond-normal-redrawn": "benchmark.py --tasks_dir={redrawn_dir}",
    "speed": "speed.py --parts=outside --tasks_dir={tasks_dir} --rivals_python={rivals_python}",
    "paper": "benchmark.py --suite=paper",
    "real-final": "real_data.py --half=final",
    "images": "benchmark.py --suite=images --only=-16- --seed=1",
    "wide": "benchmark.py --suite=wide",
    "wide-alone": "benchmark.py --suite=wide --only=768-2",
    "real_rivals": "real_rivals.py --rivals_python={rivals_python}",
    "known_graphs": "known_graphs.py --graphs_dir={graphs_dir} --rivals_python={others_python}",
    "scalar_pairs": "scalar_pairs.py",
    "hard_nulls": "hard_nulls.py --runs=100,30,0",
    **{f"scale-{part}": f"scale.py --part={part}" for part in ("rows", "step")},
    "drift_as_saved": "drift_as_saved.py",
    "budget_at_width": "budget_at_width.py",
    "loss-views": "as_a_loss.py --part=views",
}
PAPER = {
    **{f"{name}-cpu": f"{name}.py --preset=cpu" for name in _FIGURES.split()},
    "multidimensional-paper": "multidimensional.py --preset=paper --dims=8 "
    "--families=uniform,smoothed-uniform,student4 --estimators=tridiag-N-MIENF",
    "glow_curve-cpu": "glow_curve.py --preset=cpu --normflows --rivals_python={rivals_python}",
}
RUNS = MANUAL | PAPER


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"Run only these: {', '.join(RUNS)}.")
    parser.add_argument("--paper", action="store_true", help="Redraw the paper's figures instead.")
    parser.add_argument("--jobs", type=int, default=2, help="How many run at once, on a core each.")
    parser.add_argument("--results", default=_HERE / "results", help="The folder of CSV files.")
    parser.add_argument("--tasks_dir", help="Beyond Normal's tasks, as .npz files.")
    parser.add_argument("--redrawn_dir", help="A second draw of them.")
    parser.add_argument("--mutinfo_dir", help="The tasks of the mutinfo package, likewise.")
    parser.add_argument("--conditional_dir", help="Those of DINE and CCMI, likewise.")
    parser.add_argument("--graphs_dir", help="Tables with a known graph.")
    parser.add_argument("--rivals_python", help="The Python that has benchmark-mi and latentmi.")
    parser.add_argument("--others_python", help="The Python that has the other rivals.")
    chosen = parser.parse_args()
    if unknown := set(chosen.names) - set(RUNS):
        parser.error(f"There is no benchmark called {', '.join(sorted(unknown))}.")
    names = chosen.names = chosen.names or list(PAPER if chosen.paper else MANUAL)
    for option, value in vars(chosen).items():
        if value is None and (needy := [name for name in names if f"{{{option}}}" in RUNS[name]]):
            parser.error(f"--{option} is needed by {', '.join(needy)}: see docs/benchmarks.md.")
    return chosen


def main() -> None:
    chosen = _options()

    def fails(name: str) -> bool:
        script, *flags = (word.format(**vars(chosen)) for word in RUNS[name].split())
        line = [sys.executable, f"{_HERE / script}", *flags]
        line.append(f"--output={chosen.results}/{name}.csv")
        threads = dict.fromkeys(_ONE_THREAD.split(), "1")
        done = subprocess.run(line, stdout=subprocess.PIPE, text=True, env=os.environ | threads)
        print(f"== {name}\n{done.stdout}", flush=True)
        return bool(done.returncode)

    with concurrent.futures.ThreadPoolExecutor(max(chosen.jobs, 1)) as pool:
        outcomes = list(pool.map(fails, chosen.names))
    if failed := [name for name, bad in zip(chosen.names, outcomes, strict=True) if bad]:
        raise SystemExit(f"These failed, with the errors above: {', '.join(failed)}.")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        raise SystemExit("Interrupted. The same command resumes.") from None
