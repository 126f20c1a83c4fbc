"""A: the time for one finished cell of a landscape."""

import functools
from typing import Any

import numpy as np

from benchmarks.chase import PLATEAU, Chase
from benchmarks.conditions import FULL, Conditions
from benchmarks.findings import Findings, Table, Target, spread
from benchmarks.peers.install import Peer
from benchmarks.problems import ReferenceLandscape, default_sweep
from benchmarks.processes import Remote, run_python
from benchmarks.scoring import PEER_TARGET, matches, replay

TITLE = "A. Landscape cells"
_WANTED_MATCHES = 99.9
_SAMPLE_SEED = 0
_CHASE_STRIDE = 2


def run(conditions: Conditions) -> Findings:
    findings = Findings()
    landscapes = {name: ReferenceLandscape.of(name, conditions) for name in conditions.sizes.landscapes}
    _sweep(conditions, landscapes, findings)
    if conditions.peers:
        _compare(conditions, _fastest_peer(conditions, landscapes, findings), findings)
    _cold_command(conditions, findings)
    return findings


def _swept(conditions: Conditions, landscape: ReferenceLandscape) -> dict[str, Any]:
    """In a new process, so that the first call pays for its compilation."""
    with conditions.subject(conditions.one_core) as spinjax:
        first, *runs = (
            spinjax.call("landscape", landscape.path) for _ in range(conditions.sizes.repeats + 1)
        )
    cost = landscape.replayed(runs[-1])
    return {
        "cold": first["seconds"],
        "warm": [run["seconds"] for run in runs],
        "matched": matches(cost, landscape.reference),
        "difference": np.abs(cost - runs[-1]["cost"]).max(),
    }


def _sweep(conditions: Conditions, landscapes: dict[str, ReferenceLandscape], findings: Findings) -> None:
    rows = []
    for name, landscape in landscapes.items():
        swept, cells = _swept(conditions, landscape), len(landscape.cells)
        rows.append(
            {
                "Problem": name,
                "Cells": cells,
                "ms per cell": spread(swept["warm"], 1e3 / cells),
                "First call, s": swept["cold"],
                "Matched, %": 100 * swept["matched"].mean(),
                "Largest replay difference": swept["difference"],
            }
        )
        target = Target(f"Cells that match on {name}, %", rows[-1]["Matched, %"], at_least=_WANTED_MATCHES)
        findings.targets.append(target)
    note = "All starts and passes. The first call includes compilation."
    findings.tables.append(Table(f"spinjax, {conditions.where}", rows, note))


def _fastest_peer(
    conditions: Conditions, landscapes: dict[str, ReferenceLandscape], findings: Findings
) -> Peer:
    """The one that matches a cell soonest, from single random starts on the same random cells."""
    random, rows = np.random.default_rng(_SAMPLE_SEED), []
    sample = [
        (landscape, int(random.integers(len(landscape.cells))))
        for _ in range(conditions.sizes.sample_cells)
        for landscape in landscapes.values()
    ]
    for peer in conditions.peers:
        seconds, matched = [], 0
        with peer.host() as host:
            for landscape in landscapes.values():
                host.call("warm_up", landscape.cells[0].folded())
            for landscape, cell in sample:
                _, cost, taken = _start(host, landscape, cell, None, 0)
                seconds.append(taken)
                matched += bool(matches(cost, landscape.reference[cell]))
        per_match = 1e3 * sum(seconds) / max(matched, 1)
        rows.append(
            {
                "Peer": peer.name,
                "One start, ms": spread(seconds, 1e3),
                "Matched": matched,
                "ms per match": per_match,
            }
        )
    note = f"One random start on each of the same {len(sample)} cells of the four problems."
    findings.tables.append(Table("Peers' single starts, one core", rows, note))
    return conditions.peers[int(np.argmin([row["ms per match"] for row in rows]))]


def _compare(conditions: Conditions, peer: Peer, findings: Findings) -> None:
    rows, budget = [], conditions.sizes.landscape_peer_seconds
    with peer.host() as host:
        for name in conditions.sizes.landscapes:
            landscape = ReferenceLandscape.of(name, conditions, _CHASE_STRIDE)
            swept = _swept(conditions, landscape)
            wanted, warm = int(swept["matched"].sum()), float(np.median(swept["warm"]))
            start = functools.partial(_start, host, landscape)
            chase = Chase(landscape.reference.reshape(landscape.shape), wanted, start)
            ending, seconds = chase.run(budget), chase.seconds_to_best
            rows.append(
                {
                    "Problem": name,
                    "spinjax matched": wanted,
                    "spinjax, s": warm,
                    "With compilation, s": swept["cold"],
                    "Peer matched": chase.matched[-1],
                    "Peer, s": seconds,
                    "Peer's passes": len(chase.matched),
                    "Peer's starts": chase.starts,
                    "Peer ended at": ending,
                    "Times faster": seconds / warm,
                    "With compilation": seconds / swept["cold"],
                }
            )
            label = f"Times faster than {peer.name} on {name}, to its {ending}"
            findings.targets.append(
                Target(label, seconds / warm, at_least=200, lower_bound=ending == "out of time")
            )
    note = (
        f"Every second value of each axis: {len(landscape.cells)} cells. A plateau is {PLATEAU} passes "
        f"without a further match, which are not in the peer's time. Its limit is {budget:g} s for each."
    )
    title = f"Against {peer.name} with neighbours' pulses, one core"
    findings.tables.append(Table(title, rows, note, plotted="Times faster", beside="With compilation"))


def _start(
    host: Remote, landscape: ReferenceLandscape, cell: int, guess: np.ndarray | None, number: int
) -> tuple[np.ndarray, float, float]:
    ensemble = landscape.cells[cell]
    pulse, seconds = host.call("one_start", ensemble.folded(), PEER_TARGET, [cell, number], guess)
    return pulse, replay(ensemble, pulse), seconds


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
