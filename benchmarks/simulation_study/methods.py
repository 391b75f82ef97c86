"""Each method's fits of one setting, as arrays with a row a series."""

import numpy as np

import nbbtf_jax
from benchmarks.simulation_study.baselines import exponential_smoothing, poisson_fused_lasso
from benchmarks.studies import draws_of, fit, timed
from nbbtf_jax import Model

LEVELS = (90, 95, 99)
POISSON_R = 1000  # the paper fixes r here, since its prior cannot reach it
BAYESIAN = ("NB-BTF", "NB-BTF, continuous r", "NB-HS", "logGau-DHS", "Gau-DHS")
BASELINES = {"Pois-FL": poisson_fused_lasso, "Exp-Smooth": exponential_smoothing}
METHODS = (*BAYESIAN, *BASELINES)


def model_of(method, r):
    dispersion = POISSON_R if r == POISSON_R else "integer"
    return {
        "NB-BTF": Model(dispersion=dispersion),
        "NB-BTF, continuous r": Model(dispersion="continuous"),
        "NB-HS": Model(prior="horseshoe", dispersion=dispersion),
        "logGau-DHS": Model(family="log_gaussian"),
        "Gau-DHS": Model(family="gaussian"),
    }[method]


def run_method(method, counts, r, arguments):
    if method in BASELINES:
        trend, seconds = timed(lambda: np.array([BASELINES[method](series) for series in counts]))
        return {"trend": trend, "seconds": np.full(len(counts), seconds / len(counts))}

    model = model_of(method, r)
    if not arguments.quick:  # compiles, so that the timed fit does not
        nbbtf_jax.fit(counts[:8], model=model, num_warmup=0, num_samples=4, progress=False)
    result, seconds = timed(fit, counts, arguments, model=model)
    rows = [describe(draws_of(result, name), model) for name in result.series]
    diagnostics = result.diagnostics()
    return {
        **{name: np.array([row[name] for row in rows]) for name in rows[0]},
        **{name: diagnostics[name].to_numpy() for name in ("converged", "rhat", "ess", "sweeps")},
        "seconds": np.full(len(counts), seconds / len(counts)),
    }


def describe(draws, model):
    """Quantiles of the mean count. They are `summary`'s, for three levels from one pass."""
    theta = draws["theta"]
    if model.family == "log_gaussian":
        mean = np.expm1(theta + draws["sigma"][:, None] ** 2 / 2)
    else:
        mean = theta if model.family == "gaussian" else np.exp(theta)
    shares = {"trend": 0.5}
    for level in LEVELS:
        shares |= {f"lower_{level}": (100 - level) / 200, f"upper_{level}": (100 + level) / 200}
    quantiles = dict(zip(shares, np.quantile(np.sort(mean.T), list(shares.values()), axis=1), strict=True))
    return quantiles | {name: np.median(draws[name]) for name in ("r", "sigma") if name in draws}
