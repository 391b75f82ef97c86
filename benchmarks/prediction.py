"""Predictions of outage counts that the fit has not seen: a random 15% hidden, and rolling forecasts.

Standard errors treat the towns as independent. Towns share storms, so the errors are somewhat too small.
"""

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.studies import (
    GSV,
    MANY_SERIES_BUDGET,
    QUICK_LENGTH,
    draws_of,
    fit,
    make_study_parser,
    read_shared,
    show,
)
from nbbtf_jax import Model

HIDDEN_SHARE = 0.15
HIDDEN_MODELS = {
    "NB-BTF": Model(),
    "NB-BTF, continuous r": Model(dispersion="continuous"),
    "NB-HS": Model(prior="horseshoe"),
    "GSV": GSV,
    "Poisson random walk": Model(family="poisson", prior="random_walk", order=1),
}
FORECAST_MODELS = {"NB-BTF": Model(), "order 1, continuous r": Model(order=1, dispersion="continuous")}
WINDOW, SPACING, HORIZON = 128, 26, 4  # weeks: fitted, between a town's origins, and forecast
RECENT = 8
BASELINE = f"NB on the last {RECENT} weeks"
ALPHA = 0.05
DISPERSION_GRID = np.geomspace(0.01, 1e4, 200)


def count_distribution(mean, r=None):
    return stats.poisson(mean) if r is None else stats.nbinom(r, r / (r + mean))


def score_hidden(result, town, counts, hidden):
    """Means over one town's hidden counts."""
    draws, y = draws_of(result, town), counts[hidden]
    # Inside a run of zeros θ can pass what exp holds; ±700 is 0 or infinity to any count.
    mean = np.exp(np.clip(draws["theta"][:, hidden], -700, 700))
    log_mass = count_distribution(mean, draws["r"][:, None] if "r" in draws else None).logpmf(y)
    rows = result.summary(town)[hidden]
    return {
        "log score": np.mean(special.logsumexp(log_mass, axis=0) - np.log(len(log_mass))),
        "covered %": 100 * np.mean((rows["predicted_lower"] <= y) & (y <= rows["predicted_upper"])),
        "above %": 100 * np.mean(y > rows["predicted_upper"]),
    }


def hidden_counts(counts, arguments):
    steps = np.tile(np.arange(len(counts))[:, None], counts.shape[1])
    hidden = np.random.default_rng(1).permuted(steps, axis=0) < round(HIDDEN_SHARE * len(counts))
    scores, table = {}, {}
    for method, model in HIDDEN_MODELS.items():
        result = fit(counts.mask(hidden), arguments, model=model)
        towns = [score_hidden(result, t, counts[t].to_numpy(), hidden[:, k]) for k, t in enumerate(counts)]
        scores[method] = own = pd.DataFrame(towns)
        gain = own["log score"] - scores["NB-BTF"]["log score"]
        table[method] = {
            **with_error("log score", own["log score"]),
            **with_error("minus NB-BTF's", gain),
            "towns won %": 100 * (gain > 0).mean(),
            **with_error("covered %", own["covered %"]),
            "above %": own["above %"].mean(),
            "converged %": 100 * result.diagnostics()["converged"].mean(),
        }
    title = f"{hidden.sum():,} hidden counts in {counts.shape[1]} towns; a higher log score is better"
    show(title, pd.DataFrame(table).T, 3)


def with_error(name, by_town):
    return {name: by_town.mean(), f"{name} se": by_town.sem()}


def recent_interval(counts):
    """From the negative binomial of greatest likelihood. All zeros give the interval [0, 0]."""
    r = DISPERSION_GRID[
        count_distribution(counts.mean(), DISPERSION_GRID[:, None]).logpmf(counts).sum(1).argmax()
    ]
    return count_distribution(counts.mean(), r).ppf([ALPHA / 2, 1 - ALPHA / 2]) if counts.any() else (0, 0)


def score_intervals(cases, lower, upper):
    """The interval score of Gneiting and Raftery: the width, plus 2/α times any miss."""
    miss = np.maximum(lower - cases["count"], 0) + np.maximum(cases["count"] - upper, 0)
    return cases.assign(
        covered=100.0 * (miss == 0), width=upper - lower, score=upper - lower + 2 / ALPHA * miss
    )


def rolling_forecasts(counts, arguments):
    """Each town's origins start at a random week, so that the towns together cover the calendar."""
    window, rng = QUICK_LENGTH if arguments.quick else WINDOW, np.random.default_rng(2)
    towns, pieces = [], []
    for town in counts:
        for origin in range(window + rng.integers(SPACING), len(counts) - HORIZON + 1, SPACING):
            towns.append(town)
            pieces.append(counts[town].to_numpy()[origin - window : origin + HORIZON])
    past, future = np.split(np.array(pieces), [window], axis=1)
    ahead = np.tile(np.arange(1, HORIZON + 1), len(towns))
    cases = pd.DataFrame({"town": np.repeat(towns, HORIZON), "ahead": ahead, "count": future.ravel()})

    bounds = np.repeat([recent_interval(series[-RECENT:]) for series in past], HORIZON, axis=0)
    scores = {BASELINE: score_intervals(cases, *bounds.T)}
    for method, model in FORECAST_MODELS.items():
        result = fit(past, arguments, model=model)
        print(f"{method}: {result.diagnostics()['converged'].mean():.0%} of {len(past)} fits converged")
        forecast = result.forecast(HORIZON, level=1 - ALPHA)
        scores[method] = score_intervals(cases, forecast["predicted_lower"], forecast["predicted_upper"])
    table = {
        (method, weeks): describe_forecasts(rows, scores[BASELINE].loc[rows.index])
        for method, own in scores.items()
        for weeks, rows in own.groupby("ahead")
    }
    show(f"95% forecast intervals from {len(past)} origins; a lower score is better", pd.DataFrame(table).T)


def describe_forecasts(rows, baseline):
    gap = rows["score"] - baseline["score"]
    return {
        "covered %": rows["covered"].mean(),
        "median width": rows["width"].median(),
        "median score": rows["score"].median(),
        **with_error("score", rows["score"].groupby(rows["town"]).mean()),
        **with_error("minus baseline's", gap.groupby(rows["town"]).mean()),
        "worst score": rows["score"].max(),
    }


def main():
    parts = {"hidden": hidden_counts, "forecasts": rolling_forecasts}
    parser = make_study_parser(__doc__, MANY_SERIES_BUDGET)
    parser.add_argument("--towns", type=int, default=64, help="the size of a seeded random sample of towns")
    parser.add_argument("--all-towns", action="store_true", help="every town, in place of the sample")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    counts = read_shared("ma_outages_weekly.csv").counts
    if not arguments.all_towns:
        counts = counts.sample(2 if arguments.quick else arguments.towns, axis=1, random_state=0)
    quick_lengths = {"hidden": QUICK_LENGTH, "forecasts": QUICK_LENGTH + SPACING + HORIZON}
    for name in arguments.only:
        parts[name](counts[-quick_lengths[name] :] if arguments.quick else counts, arguments)


if __name__ == "__main__":
    main()
