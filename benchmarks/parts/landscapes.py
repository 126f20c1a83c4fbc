"""A: the time for one finished cell of a landscape."""

import time
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.conditions import FULL, Conditions
from benchmarks.findings import Findings, Table, Target, spread
from benchmarks.problems import ReferenceLandscape, default_sweep
from benchmarks.processes import Remote, run_python
from benchmarks.scoring import PEER_TARGET, Chase, matches, replay

TITLE = "A. Landscape cells"
_WANTED_MATCHES = {"offset": 99.5, "angle": 99.5, "band": 99.0, "notch": 98.0}
_SAMPLE_SEED = 0


@dataclass
class _Swept:
    """spinjax's result on one landscape, and the sample of cells on which the peers chase it."""

    landscape: ReferenceLandscape
    seconds_per_cell: float
    sample: np.ndarray
    matched_in_sample: int


def run(conditions: Conditions) -> Findings:
    findings = Findings()
    swept = _sweep(conditions, findings)
    if conditions.peers:
        _compare(conditions, swept, findings)
    _cold_command(conditions, findings)
    return findings


def _sweep(conditions: Conditions, findings: Findings) -> dict[str, _Swept]:
    swept, rows, random = {}, [], np.random.default_rng(_SAMPLE_SEED)
    with conditions.subject(conditions.one_core) as spinjax:
        for name in conditions.sizes.landscapes:
            landscape = ReferenceLandscape.of(name, conditions)
            first, *runs = (
                spinjax.call("landscape", landscape.path) for _ in range(conditions.sizes.repeats + 1)
            )
            cost = landscape.replayed(runs[-1])
            matched, seconds = (
                matches(cost, landscape.reference),
                [run["seconds"] / len(cost) for run in runs],
            )
            sample = random.permutation(len(cost))[: conditions.sizes.sample_cells]
            swept[name] = _Swept(landscape, float(np.median(seconds)), sample, int(matched[sample].sum()))
            rows.append(
                {
                    "Problem": name,
                    "Cells": len(cost),
                    "ms per cell": spread(seconds, 1e3),
                    "Compilation, s": first["compiling"],
                    "Matched, %": 100 * matched.mean(),
                    "Largest replay difference": np.abs(cost - runs[-1]["cost"]).max(),
                }
            )
            findings.targets.append(
                Target(f"Cells that match on {name}, %", 100 * matched.mean(), at_least=_WANTED_MATCHES[name])
            )
    note = "All starts and passes. A problem of the same shape as an earlier one needs no compilation."
    findings.tables.append(Table(f"spinjax, {conditions.where}", rows, note))
    return swept


def _compare(conditions: Conditions, swept: dict[str, _Swept], findings: Findings) -> None:
    names, budget = [peer.name for peer in conditions.peers], conditions.sizes.landscape_peer_seconds
    chases = {
        (peer, problem): Chase(each.landscape.reference[each.sample], each.matched_in_sample)
        for problem, each in swept.items()
        for peer in names
    }
    with ExitStack() as stack:
        hosts = {peer.name: stack.enter_context(peer.host()) for peer in conditions.peers}
        warm_up = {
            (peer, problem): hosts[peer].call("warm_up", swept[problem].landscape.cells[0].folded())
            for peer, problem in chases
        }
        _race(hosts, chases, swept, budget)
    rows = [_row(*key, chase, swept[key[1]], warm_up[key]) for key, chase in chases.items()]
    note = (
        f"The same {conditions.sizes.sample_cells} random cells of each problem for every peer. "
        f"The peers shared {budget:g} s. Where equal quality was not reached, the time per cell and the "
        "ratio are what had been spent by then, and so lower bounds."
    )
    findings.tables.append(Table("Peers, one core", rows, note))

    own = np.mean([each.seconds_per_cell for each in swept.values()])
    means = {peer: np.mean([chases[peer, problem].seconds_per_cell for problem in swept]) for peer in names}
    equal = {peer: all(chases[peer, problem].finished for problem in swept) for peer in names}
    rows = [{"Contestant": "spinjax", "ms per cell": 1e3 * own}] + [
        {"Contestant": peer if equal[peer] else f"{peer} (at least)", "ms per cell": 1e3 * means[peer]}
        for peer in sorted(names, key=means.get)
    ]
    findings.tables.append(
        Table("A cell at equal quality, mean of the problems", rows, plotted="ms per cell")
    )
    fastest = min(names, key=means.get)
    name = f"Times faster than the fastest peer ({fastest}) at equal quality"
    findings.targets.append(Target(name, means[fastest] / own, at_least=200, lower_bound=not equal[fastest]))
    if "qutip-qtrl" in names:
        ratio = np.median(chases["qutip-qtrl", "offset"].seconds) / swept["offset"].seconds_per_cell
        findings.targets.append(
            Target("Times faster than one qutip-qtrl start, on offset", ratio, at_least=100)
        )


def _race(
    hosts: dict[str, Remote], chases: dict[tuple[str, str], Chase], swept: dict[str, _Swept], budget: float
) -> None:
    """The next start always goes to the unfinished chase that has had the least time."""
    deadline = time.perf_counter() + budget
    while unfinished := [key for key, chase in chases.items() if not chase.finished]:
        peer, problem = min(unfinished, key=lambda key: sum(chases[key].seconds))
        chase, each = chases[peer, problem], swept[problem]
        if chase.seconds and time.perf_counter() > deadline:
            return
        cell = int(each.sample[chase.next_cell])
        ensemble, seed = each.landscape.cells[cell], [cell, int(chase.starts[chase.next_cell])]
        controls, seconds = hosts[peer].call("one_start", ensemble.folded(), PEER_TARGET, seed)
        chase.record(replay(ensemble, controls), seconds)


def _row(peer: str, problem: str, chase: Chase, swept: _Swept, warm_up: float) -> dict[str, Any]:
    return {
        "Problem": problem,
        "Peer": peer,
        "First evaluation, s": warm_up,
        "One start, ms": spread(chase.seconds, 1e3),
        "Starts per cell": int(chase.starts.max()),
        "Cells tried": int(np.count_nonzero(chase.starts)),
        "Matched": chase.matched,
        "spinjax matched": chase.wanted,
        "Equal quality": "yes" if chase.finished else "no",
        "ms per cell": 1e3 * chase.seconds_per_cell,
        "Ratio to spinjax": chase.seconds_per_cell / swept.seconds_per_cell,
    }


def _cold_command(conditions: Conditions, findings: Findings) -> None:
    shape = conditions.sizes.sweep_shapes[0]
    problem = [] if conditions.sizes is FULL else [default_sweep(shape, conditions)]
    output = conditions.scratch / "cold.nc"
    command = ["-m", "spinjax", "landscape", *problem, "-o", output, "--device", conditions.device]
    usage = run_python(command, cores=None, variables=conditions.variables | {"SPINJAX_NO_CACHE": "1"})
    row = {"Cells": shape[0] * shape[1], "Seconds": usage.seconds, "Peak memory, GB": usage.peak_bytes / 1e9}
    note = "One run on all cores, with imports, compilation, checkpoints, the data file and the picture."
    findings.tables.append(Table("`spinjax landscape` from a cold start", [row], note))
    findings.targets += [
        Target("Default sweep from a cold start, s", usage.seconds, at_most=60),
        Target("Default sweep's peak memory, GB", usage.peak_bytes / 1e9, at_most=1.5),
    ]
