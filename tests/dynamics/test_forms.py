"""The GPU's forms, forced on the CPU. `SPINJAX_FORM=gpu pytest` puts every other test through them too."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spinjax as sj
from spinjax.dynamics import tree
from spinjax.dynamics.propagator import Field, Members, pull_back
from spinjax.linalg.normal_equations import solve
from spinjax.linalg.secants import Secants
from spinjax.solve.devices import GpuPolicy
from tests.support import replay
from tests.support.engine import Probe
from tests.support.landscapes import match_rate
from tests.support.paths import EXAMPLES

RNG = np.random.default_rng(0)


@pytest.fixture
def gpu_form(monkeypatch):
    monkeypatch.setenv("SPINJAX_FORM", "gpu")


@given(st.floats(0, 40), st.floats(-3, 3), st.integers(0, 99))
def test_the_tree_is_exact_at_any_slice_angle(gpu_form, x64, scale, offset, seed):
    durations, x, y = np.random.default_rng(seed).uniform(0.1, 1, (3, 11))
    pulse = sj.Pulse(durations, scale * x, -scale * y)
    path = sj.propagate(pulse, offset, 0.9, trajectory=True)
    np.testing.assert_allclose(path[-1], replay.rotation(pulse, offset, 0.9), atol=1e-12)
    early = sj.Pulse(durations[:5], pulse.x[:5], pulse.y[:5])
    np.testing.assert_allclose(path[5], replay.rotation(early, offset, 0.9), atol=1e-12)


def test_a_callers_jit_gets_the_tree_on_a_gpu_and_the_loop_on_a_cpu(monkeypatch, x64):
    monkeypatch.delenv("SPINJAX_FORM", raising=False)
    problem = sj.selective_problem(1.0, 1.0, 3.0)
    function = jax.jit(jax.grad(lambda x: sj.cost(sj.Pulse(1.0, x), problem)))
    texts = [
        jax.export.export(function, platforms=[name])(np.ones(3)).mlir_module() for name in ("cpu", "cuda")
    ]
    assert ["stablehlo.while" in text for text in texts] == [True, False]


def test_chunks_keep_the_tree_within_its_budget_and_change_nothing(monkeypatch, x64):
    field, members = Field(*RNG.uniform(0.1, 1, (3, 6))), Members(*RNG.uniform(0.5, 1, (2, 700)))
    arguments = field, members, tuple(RNG.normal(size=(3, 700)))
    monkeypatch.setattr(tree, "BUDGET", 65 * 6 * tree.BYTES_PER_SPIN_SLICE)
    program = jax.jit(lambda *arrays: tree.pull_back(*arrays)).lower(*arguments).compile()
    assert program.memory_analysis().temp_size_in_bytes < 2 * tree.BUDGET
    for ours, theirs in zip(
        *map(jax.tree.leaves, (program(*arguments), jax.jit(pull_back)(*arguments))), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-11)


@pytest.mark.parametrize("method", ["gauss-newton", "lbfgs"])
def test_the_solvers_derivatives_through_the_tree(method):
    problem = sj.Problem(sj.Spins([-1, 0.2, 2, 3, 5], sj.Rotation("y", 2.0)), 6.0, slices=11, controls="xy")
    Probe(problem, method, lanes=2, timed=True, policy=GpuPolicy).assert_matches(
        lambda pulse: replay.cost(pulse, problem) + 0.3 * (pulse.duration / 6) ** 2
    )


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize("rows", [3, 10])
def test_small_systems_against_numpy(x64, rows, parallel):
    roots, right = RNG.normal(size=(rows, rows, 4)), RNG.normal(size=(rows, 4))
    gram = np.einsum("ikl,jkl->ijl", roots, roots)
    wanted = np.linalg.solve(gram.T + 0.1 * np.eye(rows), right.T[..., None])[..., 0].T
    found = jax.jit(solve, static_argnames="parallel")(gram, 0.1, right, parallel=parallel)
    np.testing.assert_allclose(found, wanted, rtol=1e-9)


@pytest.mark.parametrize("compact", [False, True])
def test_the_inverse_hessian_is_that_of_the_bfgs_update(x64, compact):
    """Seven pairs pass through a ring of four, and the sixth cannot be used."""
    steps, (vector, diagonal) = RNG.normal(size=(7, 5, 1)), RNG.uniform(0.5, 2, (2, 5, 1))
    changes = steps * RNG.uniform(0.5, 2, steps.shape)
    weights = (np.arange(7) != 5)[:, None] / (steps * changes).sum(axis=1)
    secants, inverse = Secants.empty(4, vector, compact=compact), np.diag(diagonal[:, 0])
    for count, (step, change, weight) in enumerate(zip(steps, changes, weights, strict=True)):
        secants = jax.jit(Secants.with_pair)(secants, count, step, change, weight)
        if count >= 3:
            away = np.eye(5) - weight * step @ change.T
            inverse = away @ inverse @ away.T + weight * step @ step.T
    np.testing.assert_allclose(
        jax.jit(Secants.times)(secants, 7, vector, diagonal), inverse @ vector, rtol=1e-11
    )


def test_a_reference_landscape_in_the_gpus_forms(gpu_form):
    assert match_rate(sj.landscape(EXAMPLES / "offset.toml"), "offset") >= 0.999


@pytest.mark.slow
def test_a_band_in_the_gpus_forms(monkeypatch):
    problem = sj.Problem(
        sj.Spins(np.linspace(-1, 1, 9), sj.Transfer("z", "-z")), 7.0, slices=20, controls="xy"
    )
    options = {"method": "lbfgs", "starts": 8, "iterations": 600}
    on_cpu = sj.grape(problem, **options)
    monkeypatch.setenv("SPINJAX_FORM", "gpu")
    result = sj.grape(problem, **options)
    assert result.cost == pytest.approx(replay.cost(result.pulse, problem), abs=1e-12)
    assert result.cost == pytest.approx(on_cpu.cost, rel=1e-3)


def test_an_unknown_form_is_refused(monkeypatch):
    monkeypatch.setenv("SPINJAX_FORM", "tpu")
    with pytest.raises(sj.InputError, match="SPINJAX_FORM"):
        sj.grape(EXAMPLES / "selective.toml")
