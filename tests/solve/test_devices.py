import dataclasses
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import spinjax as sj
from spinjax.solve.compiler import Compiler
from spinjax.solve.devices import CpuPolicy, GpuPolicy, Load
from spinjax.solve.loop import advance, argument_types
from spinjax.solve.pool import Pool
from tests.support import replay
from tests.support.commands import run_command
from tests.support.landscapes import match_rate
from tests.support.paths import EXAMPLES

OFFSET = EXAMPLES / "offset.toml"


class Captured(Exception):
    pass


@pytest.mark.parametrize(
    "work",
    [
        lambda: sj.landscape(OFFSET),
        lambda: sj.landscape(OFFSET, precision="mixed"),
        lambda: sj.grape(EXAMPLES / "selective.toml"),
        lambda: sj.grape(EXAMPLES / "fluorine-90.toml"),
        lambda: sj.shortest(EXAMPLES / "robust.toml"),
    ],
)
def test_programs_lower_for_cuda_and_never_call_the_host(work, monkeypatch):
    def capture(_, plan, batch, _device):
        raise Captured(plan, plan.fitted(batch))

    monkeypatch.setenv("SPINJAX_FORM", "gpu")
    monkeypatch.setattr(Compiler, "program", capture)
    with pytest.raises(Captured) as caught:
        work()
    program, batch = caught.value.args
    with jax.enable_x64():
        leaves, structure = jax.tree.flatten(argument_types(program, batch))
        flat = jax.jit(
            lambda *arrays: jax.tree.leaves(advance(program, *jax.tree.unflatten(structure, arrays)))
        )
        exported = jax.export.export(flat, platforms=["cuda"])(*leaves)
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert "stablehlo.while" in text
    assert not any(word in text for word in ("callback", "stablehlo.send", "outfeed"))
    assert ("xf64>" in text) == (program.dtype == "float64")


def test_gpu_tiles_are_large_and_fit_the_memory():
    load = Load(bytes=9000, members=1, slices=64, work=3000, least_squares=True)
    cpu, large, small = (
        policy.sizes(load, 10**7, sweep=True)[0]
        for policy in (CpuPolicy(2**34), GpuPolicy(2**35), GpuPolicy(2**31))
    )
    assert cpu <= 256 < small < large
    assert large * load.slices >= 2**18
    assert small * load.bytes < 2**31 / 4 / 32


@pytest.fixture
def rounds(monkeypatch):
    """The plan of every round. Setting `fails` makes a round raise what it returns for that plan."""
    log, advance = SimpleNamespace(plans=[], fails=lambda plan: None), Pool.advance

    def watched(pool, executor):
        log.plans.append(pool.program.plan)
        if error := log.fails(pool.program.plan):
            raise error
        advance(pool, executor)

    monkeypatch.setattr(Pool, "advance", watched)
    return log


@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError])
@pytest.mark.slow
def test_the_tile_is_halved_when_memory_runs_out(rounds, kind):
    rounds.fails = lambda plan: plan.tile > 32 and kind("RESOURCE_EXHAUSTED: Out of memory")
    assert match_rate(sj.landscape(OFFSET, tile=128), "offset") >= 0.999
    assert {plan.tile for plan in rounds.plans} == {128, 64, 32}


@pytest.mark.parametrize("call", [sj.grape, sj.shortest])
def test_designs_survive_running_out_of_memory(rounds, call):
    rounds.fails = lambda plan: plan.tile > 32 and MemoryError()
    result = call(EXAMPLES / "selective.toml")
    assert replay.cost(result.pulse, result.problem) <= 1e-13
    assert {plan.tile for plan in rounds.plans} == {64, 32}


def test_no_memory_for_one_start_is_a_clear_error(monkeypatch, rounds):
    monkeypatch.setattr(CpuPolicy, "sizes", lambda *_, **__: (1, 1))
    rounds.fails = lambda plan: MemoryError()
    with pytest.raises(sj.InputError, match="even for one start"):
        sj.grape(EXAMPLES / "selective.toml")


def test_other_device_errors_are_not_taken_for_lack_of_memory(rounds):
    rounds.fails = lambda plan: jax.errors.JaxRuntimeError("INTERNAL: broken")
    with pytest.raises(jax.errors.JaxRuntimeError, match="broken"):
        sj.landscape(OFFSET)


@pytest.mark.slow
def test_several_devices_give_the_same_landscape(tmp_path):
    environment = {"JAX_NUM_CPU_DEVICES": "3"}
    assert run_command("info", folder=tmp_path, environment=environment).stdout.count("(cpu)") == 3
    assert run_command("landscape", OFFSET, folder=tmp_path, environment=environment).returncode == 0
    there, here = sj.read_landscape(tmp_path / "landscape.nc"), sj.landscape(OFFSET, device="cpu")
    for field in dataclasses.fields(here):
        np.testing.assert_equal(getattr(there, field.name), getattr(here, field.name))


def test_an_absent_gpu_is_a_clear_error(cli, tmp_path):
    if jax.default_backend() == "gpu":
        pytest.skip("this machine has a GPU")
    for command in (("landscape", OFFSET), ("design", EXAMPLES / "selective.toml")):
        run = cli(*command, "--device", "gpu")
        assert run.status == 2
        assert "no GPU" in run.err
    assert not list(tmp_path.iterdir())
