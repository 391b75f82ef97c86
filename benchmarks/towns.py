"""The outage towns at the defaults: the share converged, the cost, two cores, and a second seed.

converge  every town: the share converged, and CPU time beside the baseline's 4 × 20,000 sweeps a town
cores     one worker on one core against all of them, on an otherwise idle machine
refit     converged towns with another seed: how far their log-trend medians move
restart   `nbbtf fit` of one town, start to exit, with an empty compilation cache and then a full one
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

from benchmarks.common import load_yardstick, make_parser, require_shared
from nbbtf_jax import Model
from nbbtf_jax.design import build_series
from nbbtf_jax.sampling.convergence import LOG_FLOOR
from nbbtf_jax.sampling.run import plan_run, sample
from nbbtf_jax.sampling.settings import Settings

FILE = "data/ma_outages_weekly.csv"


def fit(towns, max_workers=None, **settings):
    plan = plan_run(Model(), Settings(**settings), num_series=towns.shape[1], length=len(towns))
    jobs = enumerate(build_series(counts, Model()) for counts in towns.to_numpy().T)
    return sample(plan, jobs, max_workers=max_workers)


def warm_up(towns):
    list(fit(towns, num_warmup=0, num_samples=1))


def converge(towns, settings):
    warm_up(towns)
    start = time.process_time()
    converged = [result.converged for result in fit(towns, **settings)]
    seconds = time.process_time() - start
    print(f"converged: {sum(converged)} of {len(converged)}, in {seconds:.0f} CPU seconds")
    if not settings:
        yardstick = load_yardstick()
        sweeps = yardstick.WARMUP + (yardstick.DRAWS - 1) * yardstick.THINNING
        allowed = (
            yardstick.run_baseline(towns.iloc[:, 0].to_numpy(), None)[1] * 20_000 / sweeps * len(converged)
        )
        print(f"the baseline would need {allowed:.0f} s: {seconds / allowed:.2f}× that")


def cores(towns, settings):
    warm_up(towns)
    everything, seconds = os.sched_getaffinity(0), []
    for allowed in ({min(everything)}, everything):
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), allowed)
        start = time.perf_counter()
        count = sum(1 for _ in fit(towns, **settings))
        seconds.append(time.perf_counter() - start)
        print(f"{count} towns on {len(allowed)} core(s): {seconds[-1]:.1f} s")
    print(f"speed-up: {seconds[0] / seconds[1]:.2f}×")


def refit(towns, settings):
    def describe(seed):
        return {
            result.position: (result.converged, np.median(theta, (0, 1)), theta.std((0, 1)))
            for result in fit(towns, seed=seed, **settings)
            for theta in [np.maximum(result.draws["theta"], LOG_FLOOR)]
        }

    first, second = describe(0), describe(1)
    chosen = [position for position in sorted(first) if first[position][0] or settings][:30]
    moves = []
    for position in chosen:
        _, median, sd = first[position]
        above = median > np.float32(LOG_FLOOR)
        moves += list(np.abs(second[position][1] - median)[above] / sd[above])
    print(
        f"{len(chosen)} towns, {len(moves)} points: {np.mean(np.less(moves, 0.25)):.2%} moved under 0.25 sd"
    )
    print(f"99th percentile {np.quantile(moves, 0.99):.3f} sd, largest {max(moves):.3f} sd")


def restart(towns, settings):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    with tempfile.TemporaryDirectory() as folder:
        towns.iloc[:, :1].to_csv(f"{folder}/town.csv")
        environment, seconds = {**os.environ, "JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}, []
        for run in ("first", "second"):
            command = [sys.executable, "-m", "nbbtf_jax", "fit", "town.csv", "--out", run, *flags]
            start = time.perf_counter()
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
            seconds.append(time.perf_counter() - start)
    print(f"{towns.columns[0]}: {seconds[0]:.1f} s, then {seconds[1]:.1f} s: {seconds[1] / seconds[0]:.2f}×")


CASES = {case.__name__: case for case in (converge, cores, refit, restart)}


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument(
        "--towns", type=int, help="a seeded sample of this many; the default is all, or 36 for refit"
    )
    parser.add_argument("--only", nargs="+", help="these towns")
    parser.add_argument(
        "--num-samples", type=int, help="a fixed run length, in place of running until converged"
    )
    arguments = parser.parse_args()
    towns = pd.read_csv(require_shared() / FILE, index_col=0)
    settings = {"num_samples": arguments.num_samples} if arguments.num_samples else {}
    if arguments.quick:
        towns, settings = towns.iloc[:30, :9], {"sampler": "paper", "num_warmup": 5, "num_samples": 10}
    for name in arguments.cases:
        count = min(arguments.towns or (36 if name == "refit" else towns.shape[1]), towns.shape[1])
        chosen = towns[arguments.only] if arguments.only else towns.sample(count, axis=1, random_state=0)
        CASES[name](chosen, settings)


if __name__ == "__main__":
    main()
