import numpy as np
import pytest
from scipy import stats

from harness.numerics.gp import GaussianProcess, Observations
from harness.numerics.gp.censoring import bounded, fit_gate
from harness.numerics.gp.emulator import TrainingData, choose_emulator
from harness.numerics.gp.pieces import Envelope, Jump
from harness.numerics.gp.piecewise import fit_pieces
from harness.numerics.gp.training import first_kernel
from harness.numerics.gp.trend import trend_slopes, trend_terms

RNG = np.random.default_rng(0)
POINTS, FRESH = RNG.uniform(-3, 3, (60, 2)), RNG.uniform(-2.7, 2.7, (400, 2))


def emulate(function):
    none = np.empty((0, 2))
    evidence = TrainingData([POINTS], function(*POINTS.T), np.empty(0, dtype=int), none, [none])
    smooth = choose_emulator(evidence)
    return smooth, fit_pieces(evidence, smooth, None, thorough=True)


def errors(emulator, function):
    return np.abs(emulator.warp.inverse(emulator.process.mean(FRESH)) - function(*FRESH.T))


@pytest.mark.parametrize("size", [1, 3, 5, 12])
def test_the_slopes_of_the_trend_match_differences(size):
    x = np.random.default_rng(size).standard_normal((4, size))
    steps = [np.hstack(trend_terms(x + h)) - np.hstack(trend_terms(x - h)) for h in 1e-5 * np.eye(size)]
    expected = np.stack(steps, axis=1).reshape(x.size, -1) / 2e-5
    assert np.hstack(trend_slopes(x)) == pytest.approx(expected, abs=1e-6)


def test_one_bound_gives_the_moments_and_the_mass_of_a_truncated_normal():
    process = GaussianProcess(first_kernel("matern52", 1), Observations(np.zeros((1, 1)), np.zeros(1)))
    at = np.array([[2.0]])
    (mean,), (std,) = process.predict(at)
    above, misfit = bounded(process, at, np.array([mean + 0.5 * std]), np.ones(1))
    truncated = stats.truncnorm(0.5, np.inf, mean, std)
    assert np.ravel(above.predict(at)) == pytest.approx([truncated.mean(), truncated.std()], rel=1e-3)
    assert np.exp(-misfit) == pytest.approx(stats.norm.sf(0.5), rel=1e-3)


@pytest.mark.parametrize(
    ("function", "side", "count"),
    [
        (lambda x, y: np.minimum(3 - x, 20 * (2 + y)), 1, 2),
        (lambda x, y: np.maximum(np.abs(x), 0.3 * y**2 + 0.2 * x * y), -1, 3),
        (lambda x, y: np.maximum(0, x + y - 1), -1, 2),
    ],
)
def test_the_pieces_of_an_envelope_are_found_exactly(function, side, count):
    smooth, pieces = emulate(function)
    assert isinstance(pieces.process, Envelope)
    assert (pieces.process.side, len(pieces.plain), pieces.loose) == (side, count, [])
    assert errors(pieces, function).max() < 1e-3 < 1e-2 < errors(smooth, function).max()


def test_a_jump_is_wrong_only_where_it_is_in_doubt():
    def function(x, y):
        return x + 4.0 * (y > 0.5 * x)

    _, pieces = emulate(function)
    assert isinstance(pieces.process, Jump)
    wrong, std = errors(pieces, function) > 1e-3, pieces.process.predict(FRESH)[1]
    assert wrong.mean() < 0.06
    assert std[wrong].min(initial=1) > 10 * np.median(std)


def test_a_smooth_function_is_left_in_one_piece():
    assert emulate(lambda x, y: np.sin(x) * np.exp(0.3 * y) + 0.1 * x * y)[1] is None


def test_a_gate_is_sure_far_from_its_edge_and_finds_no_edge_in_chance():
    gate, misfit = fit_gate(POINTS, POINTS[:, 0] > 1)
    mean, std = gate.predict(np.array([[-2.0, 0.0], [1.0, 0.0], [2.8, 0.0]]))
    assert mean[0] / std[0] < -2.5 and abs(mean[1] / std[1]) < 2 and mean[2] / std[2] > 2.5
    assert fit_gate(POINTS, np.random.default_rng(1).random(60) < 0.3)[1] > misfit + 25
