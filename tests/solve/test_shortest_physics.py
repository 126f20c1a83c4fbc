"""Minimum times under bounds, relaxation, free precession, a filter and hardware limits."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import spinjax as sj
from spinjax.solve.reduce import filling
from spinjax.solve.search import Search
from tests.support import replay
from tests.support.paths import EXAMPLES

PI = np.pi
INVERSION = sj.Transfer("z", "-z")


def saturation_time(t1, t2, bound):
    """A bang, the best length of a singular arc at constant Mz, a bang to the z axis, and recovery."""

    def flow(field, start, longest, end=None):
        def slope(_, m):
            return [-field(m) * m[1] - m[0] / t2, field(m) * m[0] + (1 - m[1]) / t1]

        if end:
            end.terminal = True
        found = solve_ivp(slope, (0, longest), start, events=end, rtol=1e-10, atol=1e-12)
        return found.t[-1], found.y[:, -1]

    def level(m):
        return (m[1] - 1) / t1 / m[0]

    def rest(arc):
        bang, (_, z) = flow(lambda _: bound, flow(level, entry, arc)[1], PI / bound, lambda _, m: m[0])
        return arc + bang + t1 * np.log(1 - z)

    first, entry = flow(lambda _: bound, [0, 1], PI / bound, lambda _, m: m[1] + t2 / (2 * (t1 - t2)))
    longest = flow(level, entry, t1, lambda _, m: level(m) - bound)[0]
    return first + minimize_scalar(rest, bounds=(longest / 2, longest), options={"xatol": 1e-8}).fun


def test_a_bound_on_one_spin_is_just_met():
    result = sj.shortest(sj.Problem(sj.Spins(0, INVERSION, max_error=1e-2), 6, slices=8), starts=16)
    assert (result.reached, result.bounds_hold) == (True, True)
    assert result.pulse.duration == pytest.approx(np.arccos(1e-2 / 2 - 1), rel=1e-4)
    assert result.cost == pytest.approx(replay.cost(result.pulse, result.problem), rel=1e-9)


@pytest.mark.slow
def test_a_curve_adds_members_where_a_bound_fails_between_them(monkeypatch):
    def problem(width):
        spins = sj.Spins(width * np.linspace(-1, 1, 25), INVERSION, max_error=2e-2)
        return sj.Problem(spins, 12, slices=16, controls="xy")

    added, add = [], Search.with_members_at_failures
    monkeypatch.setattr(filling, "_OFFSET_STEP", 100)
    monkeypatch.setattr(Search, "with_members_at_failures", lambda *args: added.append(1) or add(*args))
    curve = sj.shortest(problem, width=[0.7, 5.0], starts=8)
    pulse = curve.pulse(width=0.7)
    assert added
    assert 0.98 < replay.worst_ratio(pulse, problem(0.7)) <= 1
    assert curve.cost[0] == pytest.approx(replay.cost(pulse, problem(0.7)), rel=1e-9)
    assert curve.status.tolist() == [0, 1]


@pytest.mark.parametrize("key", [{"bandwidth": 2.0}, {"max_slew": 1.0}, {"envelope": [1, 0.5]}])
def test_bangs_cannot_keep_a_hardware_limit(key):
    with pytest.raises(sj.InputError, match=next(iter(key))):
        sj.shortest(sj.selective_problem(PI, 1.0, 12, **key), switches=2)


@pytest.mark.slow
def test_evolution_a_filter_and_an_envelope_together():
    spins = sj.Spins([-0.3, 0.0, 0.3], sj.Transfer("z", "-y", after=0.7))
    problem = sj.Problem(spins, 12, slices=16, filter=sj.Filter(0.2, ringdown=0.6), envelope=[0.5, 1])
    result = sj.shortest(problem, cost=1e-4, starts=16)
    assert 0.98e-4 < replay.cost(result.pulse, problem) <= 1e-4
    assert np.abs(result.pulse.x[:8]).max() <= 0.5
    assert sj.grape(problem.replace(duration=0.99 * result.pulse.duration), starts=16).cost > 1e-4


@pytest.mark.slow
def test_saturation_against_its_known_arcs():
    blood = sj.read_problem(EXAMPLES / "saturation.toml")
    assert saturation_time(1.35, 0.05, blood.max_amplitude) == pytest.approx(0.2104674, rel=1e-6)
    for t1, t2 in [(1.35, 0.05), (0.2, 0.1)]:
        problem = blood.replace(spins=sj.Spins(0, sj.Transfer("z", "zero"), t1=t1, t2=t2))
        pulse = sj.shortest(problem, starts=16).pulse
        assert pulse.duration == pytest.approx(saturation_time(t1, t2, blood.max_amplitude), rel=1e-3)
        assert replay.cost(pulse, problem) <= 1e-13


@pytest.mark.slow
def test_methyl_beats_the_published_pulse():
    result = sj.shortest(EXAMPLES / "methyl.toml", starts=8)
    assert result.pulse.duration <= 1600e-6
    assert replay.worst_ratio(result.pulse, result.problem) <= 1
