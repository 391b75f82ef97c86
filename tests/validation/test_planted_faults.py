"""The checks can fail. Each fault meets the cheapest that catches it; the benchmark tries them all."""

import pytest

from tests.blocks import published
from tests.validation import faults, geweke
from tests.validation.scores import LIMIT, worst

CAUGHT_BY = {
    faults.no_hastings_term: published.dispersion_scores,
    faults.stale_xi: lambda: geweke.run(geweke.SETTINGS["paper"]).scores,
    faults.untilted_mixing: published.mixing_scores,
    faults.high_polya_gamma: published.mixing_scores,
    faults.uncorrected_surrogate: lambda: geweke.run(geweke.SETTINGS["auto"]).scores,
}


@pytest.mark.parametrize("fault", faults.FAULTS.values())
def test_a_planted_fault_is_caught(fault):
    with fault():
        assert LIMIT < worst(CAUGHT_BY[fault]())[1] < float("inf")
