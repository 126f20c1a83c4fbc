import warnings

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import spinjax as sj
from spinjax.dynamics.relaxation import relaxed_map
from spinjax.model import cost as cost_module
from spinjax.model.cost import taylor
from tests.support import replay

pytestmark = pytest.mark.usefixtures("x64")

Z = np.array([0.0, 0.0, 1.0])
UNEQUAL = sj.Pulse([0.1, 0.3, 0.05, 0.7], [0.3, -0.9, 0.5, 0.8], [0.2, 0.1, -0.7, 0.4])
MIXED = sj.Problem(
    [
        sj.Spins([0.0, 0.4], sj.Rotation([1, 2, -1], 1.1), b1=[0.9, 1.2], b1_weights=[1, 3], weight=2),
        sj.Spins(-1.3, sj.Transfer("y", [1, 0, 1]), weight=1),
        sj.Spins([0.7, 2.0], sj.Transfer("z", "xy"), weight=0.5),
    ],
    duration=1.15,
    max_amplitude=1.7,
    controls="xy",
)


def scaled(pulse, stretch, **options):
    return sj.Pulse(pulse.durations * stretch, pulse.x, pulse.y, **options)


def finite_differences(function, tree, step=1e-6):
    flat, rebuild = jax.flatten_util.ravel_pytree(tree)
    steps = step * np.eye(len(flat))
    return np.array([(function(rebuild(flat + d)) - function(rebuild(flat - d))) / (2 * step) for d in steps])


def flat(tree):
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])


@given(st.integers(0, 2**32), st.floats(-6, 2), st.sampled_from(["right", "left"]), st.sampled_from([3, 100]))
def test_any_pulse_agrees_with_scipy(seed, log_length, handedness, members):
    random = np.random.default_rng(seed)
    pulse = sj.Pulse(random.random(5) * 10**log_length, *random.normal(size=(2, 5)), handedness=handedness)
    offsets, b1 = random.normal(size=(2, members))
    total = Rotation.identity(members)
    for dt, x, y in zip(
        pulse.durations * (1 if handedness == "right" else -1), pulse.x, pulse.y, strict=True
    ):
        total = Rotation.from_rotvec(dt * np.stack([b1 * x, b1 * y, offsets], axis=-1)) * total
    np.testing.assert_allclose(sj.propagate(pulse, offsets, b1), total.as_matrix(), rtol=0, atol=1e-12)


@pytest.mark.parametrize("members", [3, 100])
def test_every_slice_angle_is_exact_where_the_polynomials_hand_over(members):
    for angle in np.linspace(0.01, 14, 300):
        got = sj.propagate(sj.Pulse(angle, 0.6), np.full(members, 0.8))[0]
        expected = Rotation.from_rotvec([0.6 * angle, 0, 0.8 * angle]).as_matrix()
        np.testing.assert_allclose(got, expected, rtol=0, atol=2e-14)


def test_eighty_degrees_about_x():
    np.testing.assert_allclose(
        sj.propagate(sj.Pulse(np.radians(80), 1)) @ Z, [0, -0.984808, 0.173648], atol=1e-6
    )


def test_the_sign_of_the_offset():
    final = sj.propagate(sj.Pulse(np.pi / np.sqrt(2), 1), [1, -1]) @ Z
    np.testing.assert_allclose(final, [[1, 0, 0], [-1, 0, 0]], atol=1e-14)


def test_left_handed_is_the_papers_matrix():
    x, y, offset = 0.4, -0.3, 0.9
    generator = np.array([[0, offset, -y], [-offset, 0, x], [y, -x, 0]])
    got = sj.propagate(sj.Pulse(2.0, x, y, handedness="left"), offset)
    np.testing.assert_allclose(got, expm(2 * generator), atol=1e-14)


@pytest.mark.parametrize("slices", [1, 10_000])
def test_a_thousand_radians(slices):
    got = sj.propagate(sj.Pulse(1000 / slices, np.full(slices, 0.6), np.full(slices, 0.48)), 0.64)
    np.testing.assert_allclose(got, Rotation.from_rotvec([600, 480, 640]).as_matrix(), rtol=0, atol=1e-11)


def test_trajectory_holds_every_partial_rotation():
    history = sj.propagate(UNEQUAL, np.array([[0.5], [-2.0]]), [0.8, 1.0, 1.1], trajectory=True)
    assert history.shape == (2, 3, 5, 3, 3)
    np.testing.assert_array_equal(history[1, 0, 0], np.eye(3))
    first_two = sj.Pulse(UNEQUAL.durations[:2], UNEQUAL.x[:2], UNEQUAL.y[:2])
    np.testing.assert_allclose(history[1, 2, 2], replay.rotation(first_two, -2.0, 1.1), atol=1e-14)


@pytest.mark.parametrize("differentiate", [jax.jacfwd, jax.jacrev])
def test_the_gradient_at_zero_field(differentiate):
    durations = np.array([0.1, 0.3, 0.05, 0.7])
    slopes = differentiate(lambda pulse: sj.propagate(pulse) @ Z)(sj.Pulse(durations, np.zeros(4)))
    np.testing.assert_allclose(slopes.x[1], -durations, atol=1e-16)
    np.testing.assert_allclose(slopes.y[0], durations, atol=1e-16)


@pytest.mark.parametrize("handedness", ["right", "left"])
def test_cost_agrees_with_scipy(handedness):
    problem = MIXED.replace(handedness=handedness)
    assert float(sj.cost(UNEQUAL, problem)) == pytest.approx(replay.cost(UNEQUAL, problem), abs=1e-14)


def test_groups_count_by_their_members_unless_weighted():
    turn, nothing = sj.Spins(0, sj.Rotation("x", np.pi)), sj.Spins([1, 2, 3], "identity", b1=0)
    pulse = sj.Pulse(2 * np.pi, 0.0)
    assert float(sj.cost(pulse, sj.Problem([turn, nothing], 1))) == pytest.approx(8 / 3 / 4)


@pytest.mark.parametrize("stretch", [1, 40])
def test_cost_gradients_in_pulse_and_problem(stretch):
    point = (scaled(UNEQUAL, stretch), MIXED)
    expected = finite_differences(lambda both: sj.cost(*both), point)
    for differentiate in (jax.grad, jax.jacfwd):
        got = flat(differentiate(sj.cost, argnums=(0, 1))(*point))
        np.testing.assert_allclose(got, expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("stretch", [1, 40])
@pytest.mark.slow
def test_hessian(stretch):
    problem = sj.selective_problem(2.0, 0.7, 1.0)

    def function(values):
        return sj.cost(sj.Pulse(values[:2] * stretch, values[2:]), problem)

    point = jnp.array([0.3, 0.5, 0.0, -0.8])
    expected = finite_differences(jax.grad(function), point)
    np.testing.assert_allclose(jax.hessian(function)(point), expected, rtol=1e-6, atol=1e-7)


def test_reverse_mode_through_large_slices():
    def function(offset):
        return sj.propagate(scaled(UNEQUAL, 40), offset)[0, 1]

    assert jax.grad(function)(0.3) == pytest.approx(finite_differences(function, jnp.array(0.3))[0], abs=1e-6)


def test_vmap_over_durations_mixes_small_and_large_slices():
    stretches = np.array([0.01, 1.0, 300.0, np.nan])
    got = jax.jit(jax.vmap(lambda stretch: sj.cost(scaled(UNEQUAL, stretch), MIXED)))(stretches)
    expected = [replay.cost(scaled(UNEQUAL, stretch), MIXED) for stretch in stretches[:3]]
    np.testing.assert_allclose(got, [*expected, np.nan], rtol=0, atol=1e-12)


def cauchy_coefficients(pulse, order, parameter, radius):
    """Taylor coefficients at offset 0.2 and b1 = 1, from a contour integral of SciPy's exponential."""
    values = []
    for shift in radius * np.exp(2j * np.pi * np.arange(64) / 64):
        offset, b1 = (0.2 + shift, 1.0) if parameter == "offset" else (0.2, 1 + shift)
        total = np.eye(3)
        for dt, x, y in zip(pulse.durations, pulse.x, pulse.y, strict=True):
            total = expm(dt * (b1 * replay.cross_matrix([x, y, 0]) + offset * replay.cross_matrix(Z))) @ total
        values.append(total)
    return (np.fft.fft(values, axis=0)[: order + 1] / 64).real / radius ** np.arange(order + 1)[:, None, None]


@pytest.mark.parametrize("parameter", ["offset", "b1"])
@pytest.mark.parametrize("stretch", [3, 30])
def test_taylor_coefficients(parameter, stretch):
    pulse = scaled(UNEQUAL, stretch)
    expected = cauchy_coefficients(pulse, 4, parameter, 2 / stretch)
    np.testing.assert_allclose(taylor(pulse, 4, parameter, 0.2), expected, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(
    "target",
    [
        sj.Rotation("y", 1.0),
        *(pytest.param(sj.Transfer("z", end), marks=pytest.mark.slow) for end in ("x", "xy")),
    ],
)
def test_robust_cost_and_its_gradient(target):
    plain = sj.Problem(sj.Spins(0.2, target), 1.0, max_amplitude=1.5)
    robust = plain.replace(spins=sj.Spins(0.2, target, robust_offset=2, robust_b1=1))
    in_offset = cauchy_coefficients(UNEQUAL, 2, "offset", 1.0)[1:] * np.array([1.5, 1.5**2])[:, None, None]
    terms = np.concatenate([in_offset, cauchy_coefficients(UNEQUAL, 1, "b1", 1.0)[1:]])
    if isinstance(target, sj.Rotation):
        extra = np.sum(terms**2) / 3
    else:
        extra = np.sum((terms @ Z)[:, 2 if target.end is None else slice(None)] ** 2)
    assert float(sj.cost(UNEQUAL, robust)) == pytest.approx(replay.cost(UNEQUAL, plain) + extra, abs=1e-12)
    expected = finite_differences(lambda both: sj.cost(*both), (UNEQUAL, robust))
    np.testing.assert_allclose(flat(jax.grad(sj.cost, (0, 1))(UNEQUAL, robust)), expected, rtol=0, atol=1e-7)


def test_excitation_from_the_pole_costs_two_with_a_finite_gradient():
    problem = sj.Problem(sj.Spins(0, sj.Transfer("z", "xy")), 2.0)
    value, gradient = jax.value_and_grad(sj.cost)(sj.Pulse(0.5, np.zeros(4)), problem)
    assert value == 2
    assert np.isfinite(flat(gradient)).all()


def test_rounding_to_float32_warns_once():
    cost_module._warn_once.cache_clear()
    with jax.enable_x64(False), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert sj.cost(UNEQUAL, MIXED).dtype == np.float32
        np.testing.assert_allclose(sj.propagate(UNEQUAL, 0.5), replay.rotation(UNEQUAL, 0.5), atol=1e-6)
    assert [warning.category for warning in caught] == [sj.SpinjaxWarning]


@pytest.mark.parametrize(("t1", "t2"), [(3.0, 0.8), (1e-3, 1e-4)])
def test_relaxation_agrees_with_scipy(t1, t2):
    expected = np.eye(4)
    for dt, x, y in zip(UNEQUAL.durations, UNEQUAL.x, UNEQUAL.y, strict=True):
        generator = np.zeros((4, 4))
        generator[:3, :3] = replay.cross_matrix([0.9 * x, 0.9 * y, 7.0]) - np.diag([1 / t2, 1 / t2, 1 / t1])
        generator[2, 3] = 1 / t1
        expected = expm(dt * generator) @ expected
    got = relaxed_map(
        UNEQUAL.x, UNEQUAL.y, UNEQUAL.durations, np.array([7.0]), np.array([0.9]), 1 / t1, 1 / t2
    )
    np.testing.assert_allclose(got[0], expected[:3], rtol=0, atol=1e-12)
