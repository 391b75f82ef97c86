"""How well breaks, outliers and simultaneous bands do on simulated series with a known truth.

Every series has 200 negative binomial counts with r = 10 and a mean of 10, but for its event at step 100.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import nbbtf_jax
from benchmarks.studies import MANY_SERIES_BUDGET, make_study_parser, run_lengths

R, MEAN = 10, 10.0


def true_means(length):
    steps, event = np.arange(length), length // 2
    return {
        "flat": np.full(length, MEAN),
        "wave": MEAN * np.exp(np.sin(4 * np.pi * steps / length)),
        "fivefold jump": np.where(steps >= event, 5 * MEAN, MEAN),
        "fivefold spike": np.where(steps == event, 5 * MEAN, MEAN),
        "twentyfold spike": np.where(steps == event, 20 * MEAN, MEAN),
    }


def score(result, names, mean):
    event, size = len(mean) // 2, mean[len(mean) // 2] / MEAN
    summary, breaks, outliers = result.summary(names), result.breaks(names), result.outliers(names)
    near = breaks[
        (breaks["start"] <= event + 2) & (breaks["end"] >= event - 2) & (breaks["direction"] == "up")
    ]
    near = near.loc[near.groupby("series")["ratio"].idxmax()]
    true_outlier = (outliers["time"] == event) & (mean[event + 1] == MEAN < mean[event])
    truth = np.tile(mean, len(names))
    inside = (summary["simultaneous_lower"] <= truth) & (truth <= summary["simultaneous_upper"])
    return {
        "any break": breaks["series"].nunique() / len(names),
        "break at the event": len(near) / len(names),
        "median ratio": near["ratio"].median(),
        "interval holds it": ((near["ratio_lower"] <= size) & (size <= near["ratio_upper"])).mean(),
        "spike flagged": true_outlier.sum() / len(names),
        "false discovery rate": (~true_outlier).groupby(outliers["series"]).mean().sum() / len(names),
        "band holds the curve": inside.groupby(summary["series"]).all().mean(),
    }


def against_refits(counts, result, settings):
    """Each series' smallest tail probability beside that from a fit with the count hidden."""
    summary = result.summary()
    extreme = summary.loc[summary.groupby("series")["tail_probability"].idxmin()]
    rows, steps = np.arange(len(counts)), extreme["time"].to_numpy()
    hidden = counts.astype(float)
    hidden[rows, steps] = np.nan
    refit = nbbtf_jax.fit(hidden, model=result.model, **settings)
    exact = [exact_tail(refit, row, step, counts[row, step]) for row, step in zip(rows, steps, strict=True)]
    pairs = pd.DataFrame({"ours": extreme["tail_probability"].to_numpy(), "refit": exact})
    pairs["ours / refit"] = pairs["ours"] / pairs["refit"]
    bins = pd.cut(pairs["ours"], [-1, 1e-6, 1e-3, 1], labels=["below 1e-6", "1e-6 to 1e-3", "above 1e-3"])
    quantiles = pairs.groupby(bins, observed=True)[["refit", "ours / refit"]].quantile([0.05, 0.5, 0.95])
    table = quantiles.unstack()
    table["series", ""] = bins.value_counts()
    return table


def exact_tail(refit, row, step, count):
    draws = refit.to_arviz(int(row), log_likelihood=False, posterior_predictive=False).posterior
    mean, r = np.exp(draws["theta"].values[..., step].astype(float)), draws["r"].values
    predictive = stats.nbinom(r, r / (r + mean))
    return 2 * min(predictive.cdf(count).mean(), predictive.sf(count - 1).mean())


def main():
    parser = make_study_parser(__doc__, MANY_SERIES_BUDGET)
    parser.add_argument("--series", type=int, default=100, help="of each kind")
    parser.add_argument("--kinds", nargs="+", choices=true_means(1), default=true_means(1))
    parser.add_argument("--orders", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--refit", action="store_true", help="also check tail probabilities by refitting")
    arguments = parser.parse_args()
    each, length = (2, 30) if arguments.quick else (arguments.series, 200)
    settings = {**run_lengths(arguments), "progress": False}
    warnings.simplefilter("ignore", nbbtf_jax.ConvergenceWarning)
    means = {kind: true_means(length)[kind] for kind in arguments.kinds}
    counts = np.random.default_rng(0).negative_binomial(R, R / (R + np.repeat(list(means.values()), each, 0)))
    for order in [2] if arguments.quick else arguments.orders:
        result = nbbtf_jax.fit(counts, model=nbbtf_jax.Model(order=order), keep="summary", **settings)
        scores = {
            kind: score(result, list(range(k * each, (k + 1) * each)), mean)
            for k, (kind, mean) in enumerate(means.items())
        }
        converged = result.diagnostics()["converged"].mean()
        print(f"\nOrder {order}, {each} series of each kind, {converged:.0%} converged")
        print(pd.DataFrame(scores).to_string(float_format="{:.2f}".format), flush=True)
        if arguments.refit or arguments.quick:
            print(against_refits(counts, result, settings).to_string(float_format="{:.2g}".format))


if __name__ == "__main__":
    main()
