"""spinjax as a contestant. It runs in a worker, and is timed there through its public calls.

The released version runs this file too, so it may use only what was public in that release.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import spinjax as sj
from benchmarks.ensemble import Ensemble, Objective
from benchmarks.stopwatch import peak_bytes
from spinjax.solve.loop import CPU_OPTIONS

_COMPILATION_EVENTS = "/jax/core/compile/"
_PROGRAM_COMPILED = "/jax/core/compile/backend_compile_duration"
_IDLE_SECONDS, _LONGEST_WAIT = 0.1, 30.0


def problem_of(ensemble: Ensemble, *, phases: bool = False, **relaxation: float) -> sj.Problem:
    """For a grid with one goal."""
    goal = ensemble.goal[0]
    target = sj.Transfer("z", goal) if ensemble.transfer else sj.Rotation(goal, np.linalg.norm(goal))
    spins = sj.Spins(np.unique(ensemble.offset), target, b1=np.unique(ensemble.b1), **relaxation)
    return sj.Problem(spins, ensemble.duration, slices=ensemble.slices, controls="phase" if phases else "xy")


def objective(
    ensemble: Ensemble, *, tuned: bool = False, phases: bool = False, **relaxation: float
) -> Objective:
    """`sj.cost` and its gradient in x and y or in `phases`. Needs float64."""
    problem = problem_of(ensemble, phases=phases, **relaxation)

    def cost(controls: jax.Array) -> jax.Array:
        x, y = (jnp.cos(controls[:, 0]), jnp.sin(controls[:, 0])) if phases else controls.T
        return sj.cost(sj.Pulse(ensemble.dt, x, y), problem)

    compiled = jax.jit(jax.value_and_grad(cost), compiler_options=CPU_OPTIONS if tuned else None)

    def evaluate(controls: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = compiled(controls)
        return float(value), np.asarray(gradient)

    return evaluate


class Subject:
    """Each method returns `seconds`, the part of them that JAX spent `compiling`, and the pulses found."""

    def __init__(self, device: str) -> None:
        self._device = device
        self._compilations: list[tuple[float, float]] = []
        self._programs = 0
        jax.monitoring.register_event_time_span_listener(self._note)

    def describe_device(self) -> str:
        devices = jax.local_devices(backend=self._device)
        return f"{len(devices)} × {devices[0].device_kind}"

    def landscape(self, path: Path, **settings: Any) -> dict[str, Any]:
        land, timing = self._timed(sj.landscape, path, **settings)
        return timing | {
            "cost": land.cost.ravel(),
            "controls": land.controls.reshape(-1, *land.controls.shape[-2:]),
        }

    def sweep_usage(self, path: Path, **settings: Any) -> dict[str, Any]:
        """Without the pulses, whose copy on the way out would count as spinjax's memory."""
        land, timing = self._timed(sj.landscape, path, **settings)
        stored = sum(array.nbytes for array in (land.cost, land.status, land.controls, land.pulse_duration))
        return timing | {"cells": land.cost.size, "stored_bytes": stored, "peak_bytes": peak_bytes()}

    def grape(self, path: Path, **settings: Any) -> dict[str, Any]:
        return self._design(sj.grape, sj.read_problem(path), **settings)

    def shortest(self, angle: float, offset: float, limit: float, **settings: Any) -> dict[str, Any]:
        return self._design(sj.shortest, sj.selective_problem(angle, offset, limit), **settings)

    def shortest_of(self, path: Path, **settings: Any) -> dict[str, Any]:
        return self._design(sj.shortest, sj.read_problem(path), **settings)

    def curve(self, path: Path, **settings: Any) -> dict[str, Any]:
        """Not in the release."""
        curve, timing = self._timed(sj.shortest, path, **settings)
        return timing | {"durations": curve.pulse_duration, "controls": curve.controls}

    def new_programs(self) -> int:
        """How many programs any thread has compiled since the last such call.

        It first waits for the process to fall idle, since a compilation can outlast the call that began it.
        """
        for _ in range(round(_LONGEST_WAIT / _IDLE_SECONDS)):
            used = time.process_time()
            time.sleep(_IDLE_SECONDS)
            if time.process_time() - used < _IDLE_SECONDS / 50:
                break
        programs, self._programs = self._programs, 0
        return programs

    def _design(self, call: Callable[..., Any], problem: Any, **settings: Any) -> dict[str, Any]:
        result, timing = self._timed(call, problem, **settings)
        pulse = result.pulse
        if np.ptp(pulse.durations) > 1e-12 * pulse.duration:
            raise ValueError("the replay takes equal slices only.")
        return timing | {
            "status": str(result.status),
            "duration": float(pulse.duration),
            "controls": np.column_stack([pulse.x, pulse.y])[:, : problem.channels] / problem.max_amplitude,
        }

    def _timed(self, call: Callable[..., Any], problem: Any, **settings: Any) -> tuple[Any, dict[str, float]]:
        self._compilations.clear()
        began = time.perf_counter()
        result = call(problem, device=self._device, **settings)
        return result, {"seconds": time.perf_counter() - began, "compiling": _covered(self._compilations)}

    def _note(self, event: str, start: float, end: float, **_: Any) -> None:
        if event.startswith(_COMPILATION_EVENTS):
            self._compilations.append((start, end))
        if event == _PROGRAM_COMPILED:
            self._programs += 1


def _covered(spans: list[tuple[float, float]]) -> float:
    """The length of the union of spans, which nest when one traced function calls another."""
    total, reach = 0.0, -np.inf
    for start, end in sorted(spans):
        total += max(end - max(start, reach), 0.0)
        reach = max(reach, end)
    return total
