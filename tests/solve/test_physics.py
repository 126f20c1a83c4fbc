"""Free precession, relaxation, filters and bounds in the cost and in the solver's objective."""

import jax
import numpy as np
import pytest

import spinjax as sj
from spinjax.analysis.assessment import assess, problem_maps
from spinjax.analysis.bounds import check_bounds
from spinjax.analysis.evolution import free_evolution
from spinjax.analysis.response import exact_cost
from spinjax.dynamics.forms import forced_form
from spinjax.solve.bounds import for_shortest
from tests.support import replay
from tests.support.engine import Probe
from tests.support.physics import EVOLUTION, FILTERS, RELAXATION, TARGETS, problem_with, pulse_for

slow = pytest.mark.slow
# Every new term at once, with a transfer that needs the whole map.
MIXED = sj.Problem(
    [
        sj.Spins([-0.9, 0.4], sj.Rotation([1, 2, 0], 1.0, before="0.3 s", after="free")),
        sj.Spins([0.6, 1.5], sj.Transfer("y", "x", before=0.2, after="free"), t1=9.0, t2=4.0),
    ],
    3.0,
    1.3,
    slices=5,
    controls="xy",
    handedness="left",
    time_unit="s",
    filter=FILTERS["lag"],
)


@pytest.mark.parametrize("relaxation", RELAXATION)
@pytest.mark.parametrize("evolution", EVOLUTION)
@pytest.mark.parametrize("target", TARGETS)
def test_the_cost_on_the_host_agrees_with_the_replay(target, evolution, relaxation):
    hand = "left" if len(target) % 2 else "right"
    problem = problem_with(
        target, evolution, relaxation, "none", [-0.9, 0.2, 1.7], controls="xy", handedness=hand
    )
    pulse = pulse_for(problem)
    assert exact_cost(pulse, problem) == pytest.approx(replay.cost(pulse, problem), abs=1e-10)


@pytest.mark.parametrize("problem", [MIXED, problem_with("x", filter="detuned")])
def test_reports_count_every_key(problem):
    pulse = pulse_for(problem)
    cost, free = replay.cost_and_evolution(pulse, problem)
    assert exact_cost(pulse, problem) == pytest.approx(cost, abs=1e-5)
    assert free_evolution(pulse, problem) == pytest.approx(free, abs=1e-4)
    assert np.mean([check.grid_mean for check in assess(pulse, problem)]) == pytest.approx(cost, abs=1e-5)
    group = problem.spins[-1]
    raw = problem_maps(pulse, problem, group.offset, evolved=False)
    np.testing.assert_allclose(raw, replay.maps(pulse, problem, group)[:, 0, :3], atol=1e-5)


@pytest.mark.parametrize(
    "offsets",
    [np.linspace(-1, 1, 41), np.linspace(40, 41, 11), np.linspace(-8, 8, 5), [3.0]],
    ids=["centred", "narrow and far off", "aliased", "one spin"],
)
def test_a_hard_pulse_between_delays_has_their_shares(offsets):
    pulse = sj.Pulse([0.42, 1e-9, 0.58], [0, np.pi / 2e-9, 0])
    problem = sj.Problem(sj.Spins(offsets, sj.Transfer("z", "-y", before="free", after="free")), 1.0)
    assert free_evolution(pulse, problem) == pytest.approx({"before": 0, "after": 0.58}, abs=1e-7)
    assert exact_cost(pulse, problem) < 1e-13
    if len(offsets) > 5:
        problem = sj.Problem(sj.Spins(offsets, sj.Rotation("x", "90 deg", before="free", after="free")), 1.0)
        assert free_evolution(pulse, problem) == pytest.approx({"before": 0.42, "after": 0.58}, abs=1e-7)


def test_a_square_quarter_turn_has_the_textbook_phase_slope():
    """To first order in the offset it precesses for 2/π of its duration, which only a robust term can see."""
    pulse, target = sj.Pulse(np.pi / 2, 1.0), sj.Transfer("z", "-y", after="free")
    problem = sj.Problem(sj.Spins(0.0, target, robust_offset=1), np.pi / 2)
    assert free_evolution(pulse, problem) == pytest.approx({"after": 2 / np.pi})
    assert exact_cost(pulse, problem) < 1e-15


@pytest.mark.parametrize("relaxation", RELAXATION)
def test_robustness_is_that_of_the_response_without_its_precession(relaxation):
    keys = {"target": sj.Rotation("x", 1.0, before=0.2, after=0.3), **RELAXATION[relaxation]}
    plain, robust = (sj.Problem(sj.Spins(0.4, robust_offset=order, **keys), 3.0) for order in (0, 2))
    pulse, step = pulse_for(plain), 1e-3
    low, here, high = problem_maps(pulse, plain, 0.4 + step * np.arange(-1, 2))
    terms = np.array([(high - low) / (2 * step), (high + low - 2 * here) / (2 * step**2)]) ** 2
    expected = terms[..., :3].sum() / 3 + terms[..., 3].sum()
    assert exact_cost(pulse, robust) - exact_cost(pulse, plain) == pytest.approx(expected, rel=1e-5)


@slow
def test_cost_has_the_gradient_of_its_values_in_the_pulse_and_the_problem(x64, monkeypatch):
    monkeypatch.setenv("SPINJAX_FORM", forced_form() or "cpu")  # spares tracing both
    arguments = jax.tree.map(np.asarray, (pulse_for(MIXED), MIXED))
    rng = np.random.default_rng(1)
    direction = jax.tree.map(lambda leaf: rng.normal(size=leaf.shape), arguments)
    function = jax.jit(jax.value_and_grad(lambda pair: sj.cost(*pair)))
    value, gradient = function(arguments)
    up, down = (
        function(jax.tree.map(lambda a, d, h=h: a + h * d, arguments, direction))[0] for h in (1e-6, -1e-6)
    )
    slope = sum(np.sum(term) for term in jax.tree.leaves(jax.tree.map(np.multiply, gradient, direction)))
    assert value == pytest.approx(replay.cost(*arguments), abs=1e-5)
    assert slope == pytest.approx(float(up - down) / 2e-6, rel=1e-6)


def assert_derivatives(probe):
    """The gradient or the Jacobian is that of the objective's own values, which are returned."""
    name = "with_jacobian" if probe.plan.optimizer.least_squares else "with_gradient"
    evaluation, first, second = probe.evaluate(name, probe.params)
    if probe.plan.optimizer.least_squares:
        # A free precession settles to about 1e-12, which a residual feels to first order.
        slope = probe.slope(lambda params: probe.evaluate(name, params)[1], step=1e-4)
        np.testing.assert_allclose(probe.along(second), slope, atol=2e-6 * np.abs(slope).max())
    else:
        slope = probe.slope(lambda params: probe.evaluate(name, params)[0].loss)
        np.testing.assert_allclose(probe.along(first), slope, rtol=2e-6)
    return evaluation


@slow
def test_the_gradient_with_every_key_and_a_variable_duration():
    first, second = MIXED.spins
    chunks = sj.Spins(second.offset, second.target, b1=np.linspace(0.8, 1.2, 35), t1=9.0, t2=4.0)
    problem = MIXED.replace(spins=[first, chunks])
    probe = Probe(problem, "lbfgs", lanes=2, timed=True)
    evaluation, cost = assert_derivatives(probe), replay.cost(probe.pulse(probe.params), problem)
    assert evaluation.cost[-1] == pytest.approx(cost, abs=1e-5)
    assert evaluation.loss[-1] == pytest.approx(cost + 0.3 * 0.7**2, abs=1e-5)


def bounded(other_bound, offsets=(0.3, 0.8), **keys):
    first = sj.Spins(offsets, sj.Transfer("z", "-y", after="free"), max_error=0.02)
    return sj.Problem(
        [first, sj.Spins([2.0, 3.5], sj.Transfer("z", "xy"), max_error=other_bound, **keys)], 3.0, slices=5
    )


def test_the_largest_error_over_chunks_of_members():
    problem = bounded(0.5, np.linspace(-0.5, 1, 4))
    probe = Probe(problem, "lbfgs")
    assert max(probe.batch.members) > 16
    probe.batch = probe.batch.with_sharpness(1024)
    evaluation, pulse = assert_derivatives(probe), probe.pulse(probe.params)
    assert evaluation.cost[0] == pytest.approx(replay.cost(pulse, problem), abs=1e-10)
    free = replay.cost_and_evolution(pulse, problem)[1]
    first, second = problem.spins
    band = replay.errors(pulse, problem, first, np.linspace(-0.5, 1, 500), **free).max()
    ratio = max(band / 0.02, replay.errors(pulse, problem, second).max() / 0.5)
    assert evaluation.merit[0] == pytest.approx(0.02 * ratio, rel=0.01)


@slow
def test_the_jacobian_of_a_shortfall_with_every_key():
    """That is what a search for the shortest pulse minimises under bounds."""
    problem = bounded(None, t2=5.0).replace(filter=FILTERS["lag"])
    probe = Probe(problem, "gauss-newton", timed=True)
    probe.batch = for_shortest(probe.batch, 0.01)[0]
    evaluation, pulse = assert_derivatives(probe), probe.pulse(probe.params)
    free = replay.cost_and_evolution(pulse, problem)[1]
    first, second = (replay.errors(pulse, problem, group, **free) for group in problem.spins)
    beyond = np.maximum(first**0.5 - (0.996 * 0.02) ** 0.5, 0)
    expected = np.mean(beyond**2) + ((second.sum() / 4) ** 0.5 - (0.996 * 0.01) ** 0.5) ** 2
    assert evaluation.cost[0] == pytest.approx(expected, rel=1e-5)
    assert evaluation.loss[0] == pytest.approx(expected + 0.3 * 0.7**2, rel=1e-5)


def test_the_check_of_a_bound_finds_peaks_between_the_points_and_none_between_separate_spins():
    """A delay is the identity at multiples of 2π/T, and a half turn, with the error 8/3, between them."""
    pulse, offsets = sj.Pulse(1.0, 0.0), 2 * np.pi * np.arange(3)
    spins = [sj.Spins(each, "identity", max_error=1e-3) for each in (offsets, offsets[:2])]
    band, separate = check_bounds(pulse, sj.Problem(spins, 1.0))
    assert (band.holds, separate.holds) == (False, True)
    assert band.worst == pytest.approx(8 / 3)
    assert band.offset % (2 * np.pi) == pytest.approx(np.pi, abs=1e-3)
    spins = sj.Spins(0.0, "identity", b1=[0.8, 1.2], max_error=1e-3)
    (check,) = check_bounds(sj.Pulse(3.0, 1.0), sj.Problem(spins, 3.0))
    assert (check.worst, check.b1) == pytest.approx((8 / 3, np.pi / 3), rel=1e-3)


def test_gauss_newton_refuses_a_largest_error_by_name():
    with pytest.raises(sj.InputError, match="max_error"):
        sj.grape(bounded(0.5), method="gauss-newton")
