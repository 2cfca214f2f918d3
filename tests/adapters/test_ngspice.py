"""The example ngspice-divider, against the diode equation."""

import numpy as np
import pytest
from scipy.special import ndtr, wrightomega
from support.wrapping import failure_of, responses_of

import harness
from harness.study.examples import write_example

pytestmark = pytest.mark.ngspice

SLOPE = 1.8 * 1.380649e-23 * 300.15 / 1.602176634e-19  # N k T / q at 27 degrees Celsius


def divider(supply, r1, r2, saturation):
    """The output voltage and the power, in closed form."""
    total = r1 + r2
    omega = wrightomega(np.log(saturation * total / SLOPE) + (supply + saturation * total) / SLOPE)
    current = SLOPE / total * omega - saturation
    return supply - r1 * current, supply * current


@pytest.fixture
def example(tmp_path):
    write_example("ngspice-divider", tmp_path)
    return tmp_path / "study.yaml"


def test_the_nominal_point(example):
    responses = responses_of(example)
    assert (responses["v_out"], responses["power"]) == pytest.approx(divider(5, 3300, 1000, 2.5e-9), rel=1e-6)


def test_the_yield_is_that_of_sampling_the_closed_form(example):
    u = np.random.default_rng(0).standard_normal((4, 400_000))
    spread = np.sqrt(np.log(1 + 0.3**2))
    saturation = 2.5e-9 * np.exp(spread * u[3] - spread**2 / 2)
    r1, r2 = 3300 + 55 * u[1], 1000 + 17 * u[2]
    _, power = divider(5 + 0.05 * u[0], r1, r2, saturation)
    # The supply that puts the output at each limit is known, so it need not be sampled.
    low, high = (limit + r1 * divider(limit, 0, r2, saturation)[1] / limit for limit in (1.55, 1.70))
    scrap = np.mean(ndtr((low - 5) / 0.05) + ndtr((5 - high) / 0.05))
    result = harness.run(example)
    assert result.converged
    assert 1 - result.statistics[0].value == pytest.approx(scrap, rel=0.05)
    assert result.statistics[1].value == pytest.approx(np.quantile(power, 0.99), rel=1e-3)


def test_a_failed_measurement_is_a_failure_although_the_status_is_0(example):
    deck = example.with_name("divider.cir.j2")
    deck.write_text(deck.read_text().replace("\nquit", "\ndc VS 0 1 1\nmeas dc never when v(out)=9\nquit"))
    assert "marks a failure" in failure_of(example)
