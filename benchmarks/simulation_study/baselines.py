"""The two methods without intervals. Each maps one series of counts to its estimated mean."""

from functools import cache

import cvxpy as cp
import numpy as np
from statsmodels.tsa.holtwinters import SimpleExpSmoothing

FOLDS = 5
PENALTIES = 2.0 ** np.arange(1, 9)
# Twice as fast as the defaults, and enough for three decimals of the RMSE.
SOLVER_OPTIONS = {
    "iterative_refinement_enable": False,
    "max_step_fraction": 0.9,
    "tol_feas": 1e-6,
    "tol_gap_abs": 1e-4,
    "tol_gap_rel": 1e-6,
}


def exponential_smoothing(counts):
    """The one-step-ahead levels, with the weight and the starting level fitted by least squares."""
    return SimpleExpSmoothing(counts.astype(float), initialization_method="estimated").fit().fittedvalues


def poisson_fused_lasso(counts):
    """With the penalty that gives the least squared error on held-out counts."""

    def error(penalty):
        total = 0.0
        for fold in range(FOLDS):
            residuals = _solver(len(counts), fold)(counts, penalty) - counts
            total += np.sum(residuals[_held_out(len(counts), fold)] ** 2)
        return total

    return _solver(len(counts), None)(counts, min(PENALTIES, key=error))


def _held_out(length, fold):
    """Every fifth step, but never an end."""
    return [step for step in range(1, length - 1) if step % FOLDS == fold]


@cache
def _solver(length, fold):
    """A parametrised problem, so that CVXPY compiles it once for all series and penalties."""
    used = np.delete(np.arange(length), _held_out(length, fold))
    theta, y, weight = cp.Variable(length), cp.Parameter(len(used)), cp.Parameter(nonneg=True)
    misfit = cp.sum(cp.exp(theta[used])) - y @ theta[used]
    problem = cp.Problem(cp.Minimize(misfit + weight * cp.norm1(cp.diff(theta, 2))))

    def solve(counts, penalty):
        y.value, weight.value = counts[used].astype(float), penalty
        try:
            problem.solve(solver=cp.CLARABEL, warm_start=False, **SOLVER_OPTIONS)
        except cp.SolverError:  # it stalls on a rare problem, which shorter and more careful steps solve
            problem.solve(solver=cp.CLARABEL, warm_start=False, max_step_fraction=0.7)
        return np.exp(theta.value)

    return solve
