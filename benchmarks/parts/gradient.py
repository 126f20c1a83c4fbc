"""B: one cost and gradient of a large ensemble with two controls."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.conditions import Conditions
from benchmarks.ensemble import Ensemble, broadband_excitation, random_controls
from benchmarks.findings import Findings, Table, Target, spread
from benchmarks.kernels.native import compiler
from benchmarks.peers.search import at_full_amplitude
from benchmarks.processes import Remote
from benchmarks.scoring import replay, slope_error

TITLE = "B. Cost and gradient"
_DEFAULT, _TUNED, _KERNEL = "spinjax, default options", "spinjax, solver's options", "C kernel"
_PHASES = "spinjax, solver's options, phases only"
_SEARCH = "spinjax's search for long pulses, phases only"
# These loop over members in Python, so a few offsets give the same time per spin-slice.
_MEMBER_BY_MEMBER = ("qutip-qtrl", "qopt")
# A difference of two replays is good to about 1e-8.
_EXACT = 1e-6


@dataclass
class _Entry:
    name: str
    stopwatch: Remote
    ensemble: Ensemble
    cost: float
    gradient: np.ndarray
    first_call: float
    cost_error: float
    slope_error: float
    seconds: list[float] = field(default_factory=list)

    @property
    def nanoseconds(self) -> dict[str, float]:
        return spread(self.seconds, 1e9 / (self.ensemble.members * self.ensemble.slices))

    @property
    def median(self) -> float:
        return self.nanoseconds["median"]


def run(conditions: Conditions) -> Findings:
    sizes = conditions.sizes
    ensemble = broadband_excitation(sizes.gradient_offsets, sizes.gradient_slices)
    with ExitStack() as stack:
        own = _own_entries(conditions, stack.enter_context(conditions.stopwatch()), ensemble)
        peers = _peer_entries(conditions, stack, ensemble)
        for number in range(sizes.gradient_rounds):
            for entry in [*own.values(), *peers]:
                if number < 2 or sum(entry.seconds) < sizes.gradient_contestant_seconds:
                    burst = sizes.gradient_burst_seconds
                    entry.seconds.append(entry.stopwatch.call("seconds_per_call", entry.name, burst))
    rows = [
        {
            "Contestant": entry.name,
            "Members": entry.ensemble.members,
            "ns per spin-slice": entry.nanoseconds,
            "First call, s": entry.first_call,
            "Error of the cost": entry.cost_error,
            "Relative error of a slope": entry.slope_error,
        }
        for entry in sorted([*own.values(), *peers], key=lambda entry: entry.median)
    ]
    note = (
        "The contestants take turns. The first call includes compilation. Errors are against the SciPy "
        "replay, whose slope is a finite difference and good to about 1e-8."
    )
    if conditions.on_cpu and _KERNEL not in own:
        note += " The C kernel did not run: no C compiler was found."
    title = f"{ensemble.members} members × {ensemble.slices} slices, {conditions.where}"
    targets = _targets(own, peers) if conditions.on_cpu else []
    return Findings([Table(title, rows, note, plotted="ns per spin-slice")], targets)


def _own_entries(conditions: Conditions, stopwatch: Remote, ensemble: Ensemble) -> dict[str, _Entry]:
    recipes: dict[str, tuple[str, dict[str, Any]]] = {_DEFAULT: ("benchmarks.subject:objective", {})}
    if conditions.on_cpu:
        tuned = {"tuned": True}
        recipes[_TUNED] = ("benchmarks.subject:objective", tuned)
        for formula in ("expm", "rodrigues"):
            for label, options in (("default options", {}), ("solver's options", tuned))[
                -conditions.sizes.baseline_settings :
            ]:
                recipe = ("benchmarks.kernels.baselines:objective", {"formula": formula, **options})
                recipes[f"JAX {formula}, {label}"] = recipe
        if compiler():
            recipes[_KERNEL] = ("benchmarks.kernels.native:objective", {})
    entries = {
        name: _enter(name, stopwatch, make, ensemble, **options) for name, (make, options) in recipes.items()
    }
    if conditions.on_cpu and conditions.sizes.baseline_settings > 1:
        subject = "benchmarks.subject:objective"
        entries[_PHASES] = _enter(
            _PHASES, stopwatch, subject, ensemble, phase_only=True, tuned=True, phases=True
        )
        search = "benchmarks.kernels.solver:phase_objective"
        entries[_SEARCH] = _enter(_SEARCH, stopwatch, search, ensemble, phase_only=True)
    for entry in entries.values():
        if not (entry.cost_error < 1e-12 and entry.slope_error < _EXACT):
            raise ValueError(f"{entry.name} disagrees with the replay, so its time would mean nothing.")
    return entries


def _peer_entries(conditions: Conditions, stack: ExitStack, ensemble: Ensemble) -> list[_Entry]:
    entries = []
    for peer in conditions.peers:
        stopwatch = stack.enter_context(peer.start("benchmarks.stopwatch:Stopwatch"))
        share = ensemble.thinned(1) if peer.name in _MEMBER_BY_MEMBER else ensemble
        entries.append(_enter(peer.name, stopwatch, f"{peer.module}:objective", share))
        if peer.name == "optimalcontrol-nmr":
            name, factory = f"{peer.name}, phases only", f"{peer.module}:phase_objective"
            entries.append(_enter(name, stopwatch, factory, ensemble, phase_only=True))
    return entries


def _enter(
    name: str,
    stopwatch: Remote,
    factory: str,
    ensemble: Ensemble,
    *,
    phase_only: bool = False,
    **options: Any,
) -> _Entry:
    variables = controls = random_controls(ensemble)
    if phase_only:
        variables = np.arctan2(controls[:, 1:], controls[:, :1])
        controls = at_full_amplitude(variables)
    cost, gradient, seconds = stopwatch.call("enter", name, factory, ensemble, variables, **options)
    if phase_only:
        gradient = gradient * at_full_amplitude(variables + np.pi / 2)
    errors = (
        abs(cost - replay(ensemble, controls)),
        slope_error(ensemble, controls, gradient, phase_only=phase_only),
    )
    return _Entry(name, stopwatch, ensemble, cost, gradient, seconds, *errors)


def _targets(own: dict[str, _Entry], peers: list[_Entry]) -> list[Target]:
    def best(formula: str) -> float:
        return min(entry.median for name, entry in own.items() if formula in name)

    targets = []
    for name in (_TUNED, _DEFAULT):
        time = own[name].median
        targets += [
            Target(f"{name}: times faster than the expm baseline", best("expm") / time, at_least=400),
            Target(
                f"{name}: times faster than the Rodrigues baseline", best("rodrigues") / time, at_least=20
            ),
        ]
        if peers:
            rival = min(peers, key=lambda entry: entry.median)
            label = f"{name}: times faster than the fastest peer ({rival.name})"
            targets.append(Target(label, rival.median / time, at_least=40))
        if _KERNEL in own:
            targets.append(
                Target(
                    f"{name}: times the C kernel's time",
                    time / own[_KERNEL].median,
                    at_most=2 if name == _TUNED else 4,
                )
            )
    for name in (name for name in (_PHASES, _SEARCH) if name in own):
        gain = own[_TUNED].median / own[name].median
        targets.append(Target(f"{name}: times faster than with two controls", gain, at_least=1.5))
    if _KERNEL in own:
        difference = (
            np.abs(own[_KERNEL].gradient - own[_TUNED].gradient).max() / np.abs(own[_TUNED].gradient).max()
        )
        targets.append(
            Target("C kernel's gradient against spinjax's, relative difference", difference, at_most=1e-11)
        )
    return targets
