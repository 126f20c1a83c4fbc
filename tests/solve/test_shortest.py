import numpy as np
import pytest

import spinjax as sj
from tests.support import replay

PI = np.pi
INVERSION = sj.Transfer("z", "-z")


@pytest.mark.parametrize("analytic_guesses", [True, False])
@pytest.mark.parametrize(
    ("angle", "offset", "time"),
    [
        (PI, 1, 5.44140),
        (PI / 2, 2, 3.04183),
        (PI / 2, 0.5, 8.31187),
        (PI, 2.5, 4.82592),
        (PI, 3, 4.04564),
        (0.3, 0.4, 13.27337),
    ],
)
def test_selective_minimum_times(angle, offset, time, analytic_guesses):
    problem = sj.selective_problem(angle, offset, 20.0)
    result = sj.shortest(problem, analytic_guesses=analytic_guesses)
    assert result.pulse.duration == pytest.approx(time, rel=2e-4)
    assert result.closed_form == pytest.approx(time, rel=1e-5)
    assert replay.cost(result.pulse, problem) <= 1e-13
    assert result.pulse.peak_amplitude <= 1
    assert sj.theory.check_pmp(result.pulse, problem).passed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameter", "order", "published"),
    [
        ("offset", 1, 2.0),
        ("offset", 2, 2.44),
        ("offset", 3, 3.54),
        ("b1", 1, 1.86),
        ("b1", 2, 2.71),
        ("b1", 3, 3.56),
    ],
)
def test_published_robust_inversions(parameter, order, published):
    spins = sj.Spins(0, INVERSION, **{f"robust_{parameter}": order})
    result = sj.shortest(sj.Problem(spins, 5 * PI, slices=60, controls="xy"), starts=64)
    assert result.reached
    assert result.pulse.duration / PI == pytest.approx(published, rel=0.005)
    errors = [
        np.hypot(*replay.rotation(result.pulse, **{parameter: (parameter == "b1") + shift})[:2, 2])
        for shift in (0.02, 0.04)
    ]
    assert np.log2(errors[1] / errors[0]) > order + 0.8


@pytest.mark.slow
def test_the_robust_half_turn_with_one_control_is_short_corpse():
    problem = sj.Problem(sj.Spins(0, sj.Rotation("x", PI), robust_offset=1), 4 * PI, slices=70)
    assert sj.shortest(problem, starts=64).pulse.duration == pytest.approx(7 * PI / 3, rel=1e-5)
    bangs = sj.shortest(problem, switches=3).pulse
    np.testing.assert_allclose(bangs.durations, np.radians([60, 300, 60]), rtol=1e-5)


def test_three_switches_reach_the_target_below_the_threshold():
    problem = sj.selective_problem(PI, 1.0, 12.0)
    pulse = sj.shortest(problem, switches=3).pulse
    assert pulse.duration == pytest.approx(5.74417, rel=1e-5)
    assert set(pulse.x) == {1, -1}
    assert replay.cost(pulse, problem) <= 1e-13


@pytest.mark.parametrize("cost", [1e-3, 3.0])
def test_a_loose_goal_in_lab_units(cost):
    result = sj.shortest(sj.Problem(sj.Spins(0, INVERSION), "1 ms", "2 kHz", slices=4), cost=cost)
    assert result.cost <= cost
    assert result.pulse.duration == pytest.approx(np.arccos(cost / 2 - 1) / (4000 * PI), rel=1e-4)


@pytest.mark.slow
def test_a_band_with_a_loose_goal_is_on_the_edge_of_what_designs_reach():
    problem = sj.Problem(sj.Spins(np.linspace(-0.5, 0.5, 21), INVERSION), 12.0, slices=20, controls="xy")
    result = sj.shortest(problem, cost=1e-2, starts=16)
    assert replay.cost(result.pulse, problem) <= 1e-2
    assert sj.grape(problem.replace(duration=0.99 * result.pulse.duration), starts=16).cost > 1e-2


def test_doing_nothing_takes_no_time():
    result = sj.shortest(sj.selective_problem(0, 1.0, 4.0))
    assert result.reached
    assert result.pulse.duration < 1e-6


def test_an_unreachable_target_gives_the_best_cost():
    problem = sj.selective_problem(PI, 1.0, 5.0)
    result = sj.shortest(problem)
    assert not result.reached
    assert result.cost == pytest.approx(sj.grape(problem).cost, rel=1e-3)
