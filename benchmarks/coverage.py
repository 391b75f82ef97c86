"""How often 90% intervals hold the true coefficients and the true r, with continuous dispersion.

Each series has its own smooth trend (a sine wave on the log scale, around a mean of 5 to 50), an r between
0.5 and 20, and three covariates: a normal one, a rare indicator, and a switch that stays on once thrown.
"""

import numpy as np
import pandas as pd

from benchmarks.studies import MANY_SERIES_BUDGET, QUICK_LENGTH, draws_of, fit, make_study_parser, show
from nbbtf_jax import Model, interval_coverage

LENGTH = 128
PARAMETERS = ("normal covariate", "rare indicator", "lasting switch", "r")


def simulate(rng, length):
    steps = np.arange(length)
    wave = 0.5 * np.sin(2 * np.pi * (rng.uniform(0.5, 2) * steps / length + rng.random()))
    rare, switch = rng.permutation(steps) < 0.15 * length, steps >= rng.uniform(0.3, 0.7) * length
    covariates = np.column_stack([rng.normal(size=length), rare, switch])
    coefficients, r = rng.normal(0, 0.5, 3), np.exp(rng.uniform(np.log(0.5), np.log(20)))
    mean = np.exp(rng.uniform(np.log(5), np.log(50)) + wave + covariates @ coefficients)
    return rng.negative_binomial(r, r / (r + mean)), covariates, [*coefficients, r]


def intervals(draws):
    return np.quantile(np.column_stack([draws["coefficients"], draws["r"]]), [0.05, 0.95], axis=0)


def main():
    parser = make_study_parser(__doc__, MANY_SERIES_BUDGET)
    parser.add_argument("--series", type=int, default=200)
    arguments = parser.parse_args()
    size, length = (2, QUICK_LENGTH) if arguments.quick else (arguments.series, LENGTH)
    rng = np.random.default_rng(0)
    counts, covariates, truth = map(np.array, zip(*(simulate(rng, length) for _ in range(size)), strict=True))
    result = fit(counts, arguments, model=Model(dispersion="continuous"), covariates=covariates)
    lower, upper = np.stack([intervals(draws_of(result, name)) for name in result.series], axis=-1)
    covered = interval_coverage(truth.T, lower, upper)
    table = pd.DataFrame(
        {
            "covered": covered,
            "se": np.sqrt(covered * (1 - covered) / size),
            "truth below": (lower > truth.T).mean(axis=1),
            "truth above": (upper < truth.T).mean(axis=1),
        },
        PARAMETERS,
    )
    converged = result.diagnostics()["converged"].mean()
    show(
        f"90% intervals on {size} series of {length} steps, {converged:.0%} converged (in %)", 100 * table, 1
    )


if __name__ == "__main__":
    main()
