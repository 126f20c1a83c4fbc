"""What every driver gets from the one engine: callbacks, deadlines, threads and shared programs."""

import itertools
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import spinjax as sj
from spinjax.solve import compiler
from spinjax.solve.compiler import Compiler
from spinjax.solve.pool import Pool
from tests.support import replay
from tests.support.engine import compilations
from tests.support.paths import EXAMPLES

BAND = sj.Problem(sj.Spins(np.linspace(-1, 1, 41), sj.Transfer("z", "-z")), 9.0, slices=60, controls="xy")
QUICK = {"starts": 32, "iterations": 400}


def test_the_callback_sees_ever_better_pulses_and_changes_nothing():
    seen, threads = [], set()

    def watch(result):
        seen.append(result)
        threads.add(threading.current_thread())

    result = sj.grape(BAND, callback=watch, **QUICK)
    costs = [each.cost for each in seen]
    assert threads == {threading.current_thread()}
    assert costs == sorted(costs, reverse=True)
    assert costs[0] > costs[-1] == pytest.approx(result.cost, rel=1e-3)
    assert {(each.status, each.pulse.slices) for each in seen} == {("pending", 60)}
    for each in (seen[0], seen[-1]):
        assert each.cost == pytest.approx(replay.cost(each.pulse, BAND), abs=1e-12)
    np.testing.assert_array_equal(result.pulse.x, sj.grape(BAND, **QUICK).pulse.x)


def test_the_callback_stops_the_search():
    seen = []
    result = sj.grape(BAND, callback=lambda result: seen.append(result) or len(seen) == 3, **QUICK)
    assert (len(seen), result.status, result.cost) == (3, "stopped", seen[-1].cost)


def test_an_error_in_the_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        sj.grape(BAND, callback=lambda _: 1 / 0, **QUICK)
    with pytest.raises(sj.InputError, match="callback"):
        sj.grape(BAND, callback=3)


def test_ctrl_c_keeps_the_best_so_far():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        sj.grape(BAND, callback=interrupt, **QUICK)
    result = caught.value.result
    assert (result.status, result.cost) == ("stopped", pytest.approx(replay.cost(result.pulse, BAND)))


@pytest.mark.parametrize(
    "call",
    [
        lambda **options: sj.grape(BAND, **QUICK, **options),
        lambda **options: sj.grape(BAND, tolerance=3e-2, **QUICK, **options),
        lambda **options: sj.grape(EXAMPLES / "selective.toml", analytic_guesses=False, **options),
        lambda **options: sj.shortest(EXAMPLES / "selective.toml", **options),
    ],
)
def test_the_threads_change_nothing(call):
    one, many = call(threads=1), call(threads=5)
    np.testing.assert_array_equal([one.pulse.x, one.pulse.durations], [many.pulse.x, many.pulse.durations])
    np.testing.assert_array_equal(one.history, many.history)
    assert one.evaluations == many.evaluations


@pytest.fixture
def endless_compilation(monkeypatch):
    """No compilation ends before the test does."""
    over = threading.Event()
    monkeypatch.setattr(compiler, "argument_types", lambda *_: over.wait() and 1 / 0)
    yield
    over.set()


@pytest.mark.parametrize("call", [sj.grape, sj.shortest])
def test_the_time_limit_holds_during_compilation(endless_compilation, call):
    result = call(BAND, time_limit=0.2)
    assert (result.status, result.evaluations) == ("stopped", 0)
    assert result.cost == pytest.approx(replay.cost(result.pulse, BAND), abs=1e-12)


def test_a_sweeps_time_limit_holds_during_compilation(endless_compilation):
    land = sj.landscape(EXAMPLES / "offset.toml", time_limit=0.5)
    assert not land.finished
    assert np.isnan(land.cost).all()
    with pytest.raises(sj.InputError, match="stopped before"):
        land.pulse(T=5, delta1=1)


def test_later_levels_compile_while_the_first_runs(monkeypatch):
    events, program, advance = [], Compiler.program, Pool.advance
    monkeypatch.setattr(Compiler, "program", lambda *args: events.append(args[1]) or program(*args))
    monkeypatch.setattr(Pool, "advance", lambda *args: events.append(None) or advance(*args))
    sj.grape(BAND, **QUICK)
    assert len(set(itertools.takewhile(bool, events))) == len(set(filter(None, events))) == 2


@pytest.mark.slow
def test_edits_of_a_design_reuse_its_programs():
    def bebop(duration=337.5, amplitude=10.0, band=10.0, offsets=100, b1=5, slices=675):
        spins = sj.Spins(
            np.linspace(-band, band, offsets), sj.Transfer("z", "x"), unit="kHz", b1=np.linspace(0.8, 1.2, b1)
        )
        problem = sj.Problem(spins, f"{duration} us", f"{amplitude} kHz", slices=slices, controls="xy")
        return sj.grape(problem, iterations=0)

    edits = {
        "duration": [303.75, 371.25, 421.875],
        "amplitude": [9.0, 11.0],
        "band": [9.0, 12.0],
        "offsets": [80, 121],
        "b1": [7],
        "slices": [594, 756],
    }
    bebop()
    with compilations() as programs:
        for name, values in edits.items():
            for value in values:
                bebop(**{name: value})
    assert programs == []


def test_one_call_turns_on_the_cache(tmp_path):
    program = (
        "import jax, spinjax as sj\n"
        "jax.jit(lambda x: x + 1)(1.0)\n"
        "print(sj.enable_cache())\n"
        "jax.jit(lambda x: x + 2)(1.0)"
    )
    environment = os.environ | {"SPINJAX_CACHE_DIR": str(tmp_path), "SPINJAX_NO_CACHE": ""}
    run = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    (folder,) = tmp_path.iterdir()
    assert run.stdout.strip() == str(folder)
    assert any(folder.iterdir())
