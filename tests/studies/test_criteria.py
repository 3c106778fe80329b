"""Which sequences of errors count as convergence."""

import numpy as np
import pytest

from fvphase.studies.verification.criteria import converges


@pytest.mark.parametrize(
    ("errors", "expected_order", "verdict"),
    [
        ([0.04, 0.01, 0.0025], 2, True),
        ([0.04, 0.02, 0.01], 2, False),  # first order
        ([0.04, 0.042, 0.012], 0.67, True),  # a jump stalls on one level
        ([0.004, 3e-4, 8e-4], 0.67, True),  # or lies on a face by chance
        ([0.01, 0.2, 0.004], 0.67, False),  # a rise is no stall
        ([0.2, 0.12, 2e-4], 1, False),  # a sudden drop
        ([0.01, 5e-5, 6e-5], 2, True),  # negligible
    ],
)
def test_convergence(errors, expected_order, verdict):
    assert converges(np.array(errors), expected_order, 3, np.full(3, 1e-4)) == verdict
