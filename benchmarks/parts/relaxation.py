"""One cost and gradient with T1 and T2, against the same without them and against MRphy."""

import dataclasses
from contextlib import ExitStack
from typing import Any

import numpy as np
from scipy.linalg import expm

from benchmarks.conditions import Conditions
from benchmarks.ensemble import GENERATORS, Ensemble, broadband_excitation, random_controls
from benchmarks.findings import Findings, Table, Target, spread
from benchmarks.processes import Remote
from benchmarks.scoring import replay

TITLE = "Relaxation"
_OWN = "benchmarks.subject:objective"
_FINER = 4


@dataclasses.dataclass
class _Entry:
    stopwatch: Remote
    gradient: np.ndarray
    first_call: float
    cost_error: float
    slope_error: float
    seconds: list[float] = dataclasses.field(default_factory=list)


def run(conditions: Conditions) -> Findings:
    sizes, entries = conditions.sizes, dict[str, _Entry]()
    transfer = broadband_excitation(sizes.gradient_offsets, sizes.gradient_slices)
    rotation = dataclasses.replace(transfer, goal=np.pi / 2 * transfer.goal, transfer=False)
    ensembles = dict([("transfer", transfer), ("rotation", rotation)][: sizes.baseline_settings])
    times, agreement = {"t1": 5 * transfer.duration, "t2": transfer.duration}, []
    with ExitStack() as stack:
        own = stack.enter_context(conditions.stopwatch())
        for kind, ensemble in ensembles.items():
            for name, given in ((f"{kind}, unitary", {}), (f"{kind}, relaxing", times)):
                entries[name] = entry = _enter(name, own, _OWN, ensemble, given, tuned=conditions.on_cpu)
                if not (entry.cost_error < 1e-12 and entry.slope_error < 1e-6):
                    raise ValueError(
                        f"the {name} cost disagrees with the replay, so its time would mean nothing."
                    )
        if peer := conditions.relaxing_peer:
            other, factory = (
                stack.enter_context(peer.start("benchmarks.stopwatch:Stopwatch")),
                f"{peer.module}:objective",
            )
            entries[peer.name] = _enter(peer.name, other, factory, transfer, times)
            finer = other.call(
                "enter", "finer", factory, transfer, random_controls(transfer), parts=_FINER, **times
            )[1]
            agreement = _agreement(entries["transfer, relaxing"].gradient, entries[peer.name].gradient, finer)
        for _ in range(sizes.gradient_rounds):
            for name, entry in entries.items():
                entry.seconds.append(
                    entry.stopwatch.call("seconds_per_call", name, sizes.gradient_burst_seconds)
                )

    def ratio(slow: str, fast: str) -> float:
        return np.median(entries[slow].seconds) / np.median(entries[fast].seconds)

    targets = [
        Target(
            f"A relaxing {kind}: times the unitary one's time",
            ratio(f"{kind}, relaxing", f"{kind}, unitary"),
            at_most=5,
        )
        for kind in ensembles
    ]
    if peer:
        targets.append(Target("Times faster than mrphy", ratio(peer.name, "transfer, relaxing"), at_least=1))
    scale = 1e9 / (transfer.members * transfer.slices)
    rows = [
        {
            "Contestant": f"spinjax, {name}" if entry.stopwatch is own else name,
            "ns per spin-slice": spread(entry.seconds, scale),
            "First call, s": entry.first_call,
            "Error of the cost": entry.cost_error,
            "Relative error of a slope": entry.slope_error,
        }
        for name, entry in entries.items()
    ]
    title = f"{transfer.members} members × {transfer.slices} slices, {conditions.where}"
    note = (
        "T2 is the pulse's duration, and T1 five times that. Errors are against a replay with SciPy's expm."
    )
    return Findings([Table(title, rows, note, plotted="ns per spin-slice")], targets + agreement)


def _enter(
    name: str, stopwatch: Remote, factory: str, ensemble: Ensemble, times: dict[str, float], **options: Any
) -> _Entry:
    controls = random_controls(ensemble)
    cost, gradient, seconds = stopwatch.call("enter", name, factory, ensemble, controls, **times, **options)
    step, judge = 2e-5 * random_controls(ensemble, 2), _relaxed_replay if times else replay
    at, above, below = (judge(ensemble, controls + sign * step, **times) for sign in (0, 1, -1))
    slope_error = abs(2 * (gradient * step).sum() / (above - below) - 1)
    return _Entry(stopwatch, gradient, seconds, abs(cost - at), slope_error)


def _relaxed_replay(ensemble: Ensemble, controls: np.ndarray, t1: float, t2: float) -> float:
    still = np.zeros((ensemble.members, 4, 4))
    still[:, :3, :3] = np.multiply.outer(ensemble.offset, GENERATORS[2]) - np.diag([1 / t2, 1 / t2, 1 / t1])
    still[:, 2, 3], total = 1 / t1, np.eye(4)
    for drive in np.pad(np.tensordot(controls, GENERATORS[:2], 1), [(0, 0), (0, 1), (0, 1)]):
        total = expm(ensemble.dt * (still + np.multiply.outer(ensemble.b1, drive))) @ total
    linear, shift = total[:, :3, :3], total[:, :3, 3]
    if ensemble.transfer:
        return float(ensemble.weight @ ((linear[..., 2] + shift - ensemble.goal) ** 2).sum(axis=1))
    errors = ((linear - expm(np.tensordot(ensemble.goal, GENERATORS, 1))) ** 2).sum(axis=(1, 2)) / 3
    return float(ensemble.weight @ (errors + (shift**2).sum(axis=1)))


def _agreement(own: np.ndarray, peer: np.ndarray, finer: np.ndarray) -> list[Target]:
    """The peer splits turning from relaxing, so its difference must fall in proportion to its steps."""
    coarse, fine = (np.abs(each - own).max() / np.abs(own).max() for each in (peer, finer))
    return [
        Target("mrphy's gradient against spinjax's, relative difference", coarse, at_most=1e-2),
        Target(
            f"Times smaller that difference is on {_FINER} times as many slices",
            coarse / fine,
            at_least=0.9 * _FINER,
        ),
    ]
