"""The simulation study of Schafer and Matteson, beside its published figures. Needs the `study` extra.

Each method's fits of a setting are saved as they finish, so the same command resumes a stopped run.
Delete the folder of saved fits to start afresh.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import nbbtf_jax
from benchmarks.simulation_study import published
from benchmarks.simulation_study.figures import box_plots, example_fits
from benchmarks.simulation_study.methods import BASELINES, LEVELS, METHODS, run_method
from benchmarks.studies import MANY_SERIES_BUDGET, QUICK_LENGTH, RESULTS, make_study_parser, save_figure, show

SETTINGS = {f"{length},{r}": (length, r) for length, r in published.SETTINGS}
EXAMPLE = (200, 10)
CELL = ["T", "r", "method"]


def saved_or_run(method, counts, r, arguments):
    budget = "" if method in BASELINES else "-short" if arguments.short else f"-sweeps{arguments.max_sweeps}"
    name = f"{method.replace(', ', '-').replace(' ', '-')}-T{counts.shape[1]}-r{r}-n{len(counts)}{budget}"
    path = arguments.out / f"{name}.npz"
    if not path.exists():
        if arguments.saved_only:
            return {}
        print(f"Fitting {name}", flush=True)
        unfinished = path.with_suffix(".unfinished.npz")
        np.savez(unfinished, **run_method(method, counts, r, arguments))
        unfinished.replace(path)
    with np.load(path) as arrays:
        return dict(arrays)


def score(arrays, truth):
    """A row a series."""
    scores = {"RMSE": nbbtf_jax.rmse(truth, arrays["trend"])}
    if "lower_95" in arrays:
        scores["width"] = nbbtf_jax.interval_width(arrays["lower_95"], arrays["upper_95"])
        for level in LEVELS:
            bounds = arrays[f"lower_{level}"], arrays[f"upper_{level}"]
            scores[f"cover {level}"] = 100 * nbbtf_jax.interval_coverage(truth, *bounds)
        scores |= {"converged %": 100 * arrays["converged"], "R-hat": arrays["rhat"]}
    return pd.DataFrame(scores | {"seconds": arrays["seconds"]})


def tabulate(scores):
    cells = scores.groupby(CELL, sort=False)
    table = cells.mean()
    table.insert(1, "se", cells["RMSE"].sem())
    for name, figures in {"RMSE": published.RMSE, "width": published.WIDTH}.items():
        if name in table:
            theirs = pd.Series([figures.get(cell, np.nan) for cell in table.index], table.index)
            after = table.columns.get_loc("se" if name == "RMSE" else name) + 1
            table.insert(after, f"paper {name}", theirs)
            table.insert(after + 1, f"{name} gap %", 100 * (table[name] / theirs - 1))
    return table


def run(settings, arguments):
    arguments.out.mkdir(parents=True, exist_ok=True)
    scores, example = [], None
    for length, r in settings:
        counts, truth = nbbtf_jax.simulate_doppler(length, r, num_series=arguments.series, seed=length + r)
        fits = {method: saved_or_run(method, counts, r, arguments) for method in arguments.methods}
        fits = {method: arrays for method, arrays in fits.items() if arrays}
        scores += [score(fits[method], truth).assign(T=length, r=r, method=method) for method in fits]
        if fits and (example is None or (length, r) == EXAMPLE):
            example = counts, truth, fits
    if not scores:
        raise SystemExit(f"No such fits are saved in {arguments.out}")
    scores = pd.concat(scores, ignore_index=True)
    show(f"Means over {arguments.series} series; seconds are CPU time a series", tabulate(scores))
    save_figure(box_plots(scores), "simulation-scores", arguments)
    save_figure(example_fits(*example), "simulation-fits", arguments)


def main():
    parser = make_study_parser(__doc__, MANY_SERIES_BUDGET, figures=True)
    parser.add_argument("--series", type=int, default=100, help="in each setting")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS, metavar="METHOD")
    parser.add_argument("--out", type=Path, default=RESULTS / "simulation_study", help="for the saved fits")
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=SETTINGS, help="each is T,r")
    parser.add_argument("--saved-only", action="store_true", help="report the saved fits, and run none")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", nbbtf_jax.ConvergenceWarning)
    if not arguments.quick:
        return run([SETTINGS[name] for name in arguments.settings], arguments)
    with tempfile.TemporaryDirectory() as folder:
        arguments.series, arguments.out = 2, Path(folder)
        return run([(QUICK_LENGTH, 10)], arguments)


if __name__ == "__main__":
    main()
