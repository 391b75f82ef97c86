"""The Gaussian path of `numerics.banded`, from its explicit precision matrix Q in 100-digit arithmetic."""

import decimal
from decimal import Decimal
from typing import NamedTuple

import mpmath
import numpy as np

DIGITS = 100


class Exact(NamedTuple):
    mean: np.ndarray  # of the deviation from the reference
    sd: np.ndarray
    log_likelihood: Decimal  # of h, up to a constant


def stencil(order, phi=None):
    """An increment's weights on its points, earliest first."""
    return [1, -2, 1] if order == 2 else [-1 if phi is None else -float(phi), 1]


def dense(observations, h, weights):
    """Mean and covariance of the deviations and then the standardised increments; the log-likelihood."""
    with mpmath.workdps(DIGITS):
        precision, gradient, reference = (mpmath.matrix(np.array(each, float)) for each in observations)
        size = len(precision)
        whiten = mpmath.zeros(len(h), size)
        for row, value in enumerate(np.array(h, float)):
            for column, weight in enumerate(weights, row):
                whiten[row, column] = weight * mpmath.exp(-mpmath.mpf(value) / 2)
        q, offset = mpmath.diag(precision) + whiten.T * whiten, whiten * reference
        linear, covariance = gradient - whiten.T * offset, q**-1
        mean = covariance * linear
        log_det = mpmath.log(mpmath.det(q))
        log_likelihood = (
            (linear.T * mean)[0] - (offset.T * offset)[0] - log_det - mpmath.fsum(np.array(h, float))
        ) / 2
        both = mpmath.matrix(mpmath.eye(size).tolist() + whiten.tolist())
        means = np.array([*mean, *(whiten * mean + offset)], float)
        return means, np.array((both * covariance * both.T).tolist(), float), Decimal(str(log_likelihood))


def long(observations, h, weights):
    """As `dense` for the deviations alone, by Gaussian elimination that skips Q's zeros."""
    with decimal.localcontext(prec=DIGITS):
        precision, linear, reference, h, weights = (
            [Decimal(float(x)) for x in each] for each in (*observations, h, weights)
        )
        size, width = len(precision), len(weights)
        q = [[value] + [Decimal(0)] * (width - 1) for value in precision]  # q[i][k] is Q[i, i + k]
        twice, determinant = -sum(h), Decimal(1)
        for row, value in enumerate(h):
            inverse = (-value).exp(decimal.Context(prec=25))
            offset = sum(weight * reference[row + k] for k, weight in enumerate(weights))
            twice -= inverse * offset**2
            for i in range(width):
                linear[row + i] -= inverse * weights[i] * offset
                for j in range(i, width):
                    q[row + i][j - i] += inverse * weights[i] * weights[j]
        for row in range(size):
            twice, determinant = twice + linear[row] ** 2 / q[row][0], determinant * q[row][0]
            for i in range(1, min(width, size - row)):
                factor = q[row][i] / q[row][0]
                linear[row + i] -= factor * linear[row]
                for j in range(i, width):
                    q[row + i][j - i] -= factor * q[row][j]

        mean, covariance = {}, {}  # Takahashi's recursion gives the band of Q⁻¹
        for row in reversed(range(size)):
            later = {row + k: q[row][k] / q[row][0] for k in range(1, min(width, size - row))}
            mean[row] = linear[row] / q[row][0] - sum(factor * mean[i] for i, factor in later.items())
            for j in later:
                covariance[row, j] = covariance[j, row] = -sum(
                    factor * covariance[i, j] for i, factor in later.items()
                )
            covariance[row, row] = 1 / q[row][0] - sum(
                factor * covariance[row, i] for i, factor in later.items()
            )
        means, variances = np.array([(mean[row], covariance[row, row]) for row in range(size)], float).T
        return Exact(means, np.sqrt(variances), (twice - determinant.ln()) / 2)
