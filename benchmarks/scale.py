"""Time and peak memory as the number and length of series grow. Each case runs in a fresh process.

- 500 and 5,000 simulated series of 200 points, with keep="summary"; compilation is not timed.
- One series of 100,000 points.
"""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import nbbtf_jax
from benchmarks.common import make_parser

QUICK = {"num_warmup": 10, "num_samples": 10}
CASES = ("many", "long")


def simulate(num_series, length):
    rng = np.random.default_rng(0)
    level, phase = rng.uniform(1, 4, (num_series, 1)), rng.random((num_series, 1))
    mean = np.exp(level + 0.5 * np.sin(2 * np.pi * (np.arange(length) / min(length, 2000) + phase)))
    return rng.negative_binomial(10, 10 / (10 + mean))


def fit_summaries(num_series, length, lengths):
    counts = simulate(num_series, length)
    if num_series > 1:
        nbbtf_jax.fit(counts, keep="summary", progress=False, num_warmup=1, num_samples=4)  # compiles
    start = time.perf_counter()
    result = nbbtf_jax.fit(counts, keep="summary", progress=False, **lengths)
    assert np.isfinite(result.summary()["trend"]).all()
    return time.perf_counter() - start, result.diagnostics()["converged"].mean()


def with_peak_memory(case, *arguments):
    warnings.simplefilter("ignore", nbbtf_jax.ConvergenceWarning)
    figures = case(*arguments)
    unit = 1 if sys.platform == "darwin" else 1024
    return *figures, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def measure(label, case, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, converged, peak = pool.submit(with_peak_memory, case, *arguments).result()
    print(f"{label:32} {seconds:8.1f} s   peak {peak / 1e9:5.2f} GB   {converged:4.0%} converged", flush=True)
    return seconds


def main():
    parser = make_parser(__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--num-warmup", type=int, help="fix the run's length rather than run until converged")
    parser.add_argument("--num-samples", type=int)
    arguments = parser.parse_args()
    given = {name: value for name in QUICK if (value := getattr(arguments, name)) is not None}
    lengths = QUICK if arguments.quick else given
    if "many" in arguments.cases:
        sizes, length = ((20,), 30) if arguments.quick else ((500, 5000), 200)
        seconds = [
            measure(f"{size:,} series of {length}", fit_summaries, size, length, lengths) for size in sizes
        ]
        print(f"{sizes[-1] // sizes[0]} times the series took {seconds[-1] / seconds[0]:.2f} times as long")
    if "long" in arguments.cases and not arguments.quick:
        measure("one series of 100,000", fit_summaries, 1, 100_000, lengths)


if __name__ == "__main__":
    main()
