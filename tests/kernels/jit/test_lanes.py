import numba
import numpy as np
import pytest

from simfitpp_sfm.kernels.jit.lanes import WIDTH, fused, if_below, product, read, root, total, write


@numba.njit
def compute(values, number, out):
    x = read(values, 1, number)
    write(out, 1, number, if_below(x, 5.0, fused(x, 2, root(x)) / (1 + x) - 3, -1.0))
    return total(if_below(x, np.inf, x, 0.0)), product(if_below(x, np.inf, x + 1, 1.0))


@pytest.mark.parametrize("number", [0, 3, WIDTH, WIDTH + 5])
def test_lanes_compute_like_numpy_and_touch_only_their_entries(number):
    values, out = np.array([9, 1, 7, np.nan, 2, 3, 4, 6, 0.5, 8, 9]), np.full(11, 99.0)
    found, x = compute(values, number, out), values[1 : 1 + min(number, WIDTH)]
    assert found == pytest.approx((np.nansum(x), np.nanprod(x + 1)))
    expected = np.where(x < 5, (2 * x + np.sqrt(x)) / (1 + x) - 3, -1)
    np.testing.assert_allclose(out, [99, *expected, *[99] * (10 - len(x))])
