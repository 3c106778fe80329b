"""The published figures of the models with births, deaths and stretched axes."""

import numpy as np
import pytest
from scipy.integrate import quad

from fvphase_models import ripening, tubers


def test_daphnia_reaches_the_published_equilibrium(solved):
    end = solved("daphnia").isel(t=-1)
    assert float(end.X) == pytest.approx(1.298077, rel=1e-3)
    # These two follow from the equations at the equilibrium.
    assert float(end.S) == pytest.approx(1.1552228, rel=3.5e-3)
    assert float(end.total) == pytest.approx(2.6639108, rel=1.5e-3)


def test_condensation_narrows_the_spectrum(solved):
    result = solved("condensation")
    dispersion = result.fv.std("r") / result.fv.mean("r")
    assert dispersion.values == pytest.approx([0.3579, 0.2032, 0.1270, 0.0703], abs=1e-4)


def test_ripening_shape_has_its_known_moments():
    count, mean, square = (
        quad(lambda z, k=k: z**k * ripening.shape(z), 0, 1.5)[0] for k in range(3)
    )
    assert (count, mean) == pytest.approx((1, 1), rel=1e-9)
    assert np.sqrt(square - 1) == pytest.approx(0.215059, abs=1e-6)


def test_ripening_stays_self_similar(solved, error):
    result = solved("ripening")
    mean = result.R / result.P
    assert (result.fv.std("r") / mean).values == pytest.approx(0.215059, rel=2e-3)
    assert (mean**3).values == pytest.approx(1 + 4 * result.t.values / 9, rel=6e-4)
    assert (result.V / result.V[0]).values == pytest.approx(1, rel=1e-3)
    assert float(result.total[-1]) == pytest.approx(1 / 8, rel=1e-3)
    assert error(ripening.problem.replace(exact=ripening.self_similar), result) < 3e-3


def test_tubers_emerge_at_the_stated_rate(solved):
    result = solved("tubers")
    expected = 2 / 0.1 * (1 - np.exp(-0.1 * result.t.values))
    assert result.total.values == pytest.approx(expected, rel=1e-4)
    assert result.produced.values == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("fading", [0, 0.1, 5])
@pytest.mark.parametrize("n", [0.5, 3, 40])
def test_tubers_closed_form_is_the_sum_over_dates_of_emergence(n, fading):
    alpha, t, parameters = 0.09, 40, (2, fading, 1.0, 0.3)

    def emerged_at(date):
        shrink = np.exp(-alpha * (t - date))
        return shrink * tubers.emerging(n * shrink, alpha, date, *parameters)

    expected, _ = quad(emerged_at, 0, t, epsabs=0, epsrel=1e-11, limit=200)
    assert tubers.exact(n, alpha, t, *parameters) == pytest.approx(expected, rel=1e-9, abs=0)
