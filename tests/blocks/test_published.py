import pytest

from tests.blocks.published import CHECKS
from tests.validation.scores import assert_agree


@pytest.mark.parametrize("block", CHECKS)
def test_block_draws_from_its_exact_conditional(block):
    assert_agree(CHECKS[block]())
