"""D: one small design, from the start of the interpreter to the result."""

import json
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.conditions import Conditions
from benchmarks.ensemble import Ensemble
from benchmarks.findings import Findings, Table, Target, spread
from benchmarks.peers.install import Peer
from benchmarks.problems import example
from benchmarks.processes import run_python
from benchmarks.scoring import MATCH_FLOOR, PEER_TARGET, replay
from spinjax.io.problem_file import read_problem

TITLE = "D. Cold start"
_IMPORTS = "import jax, optax, matplotlib.pyplot"
_BARE, _WARM, _EMPTY = "imports alone", "spinjax design, warm cache", "spinjax design, empty cache"
_MOST_STARTS = 5


def run(conditions: Conditions) -> Findings:
    path = example("selective", conditions)
    ensemble = Ensemble.of(read_problem(path))
    seconds, costs = defaultdict(list), defaultdict(list)
    for number in range(conditions.sizes.repeats):
        cache = conditions.scratch / f"cache-{number}"
        for name in (_EMPTY, _WARM):
            taken, controls = _design(conditions, path, cache)
            seconds[name].append(taken)
            costs[name].append(replay(ensemble, controls))
        seconds[_BARE].append(
            run_python(["-c", _IMPORTS], cores=None, variables=conditions.variables).seconds
        )
        for peer in conditions.peers:
            taken, cost = _peer_design(peer, ensemble, number)
            seconds[peer.name].append(taken)
            costs[peer.name].append(cost)
    rows = [
        {"Contestant": name, "Seconds": spread(times), "Worst replayed cost": max(costs[name], default="")}
        for name, times in sorted(seconds.items(), key=lambda item: np.median(item[1]))
    ]
    note = (
        f'"Imports alone" is `python -c "{_IMPORTS}"`. spinjax also checks the pulse, and writes it and a '
        f"picture. A peer only optimises, with up to {_MOST_STARTS} starts to reach {MATCH_FLOOR:g}."
    )
    ratio = np.median(seconds[_WARM]) / np.median(seconds[_BARE])
    return Findings(
        [Table("The selective example, all cores", rows, note, plotted="Seconds")],
        [Target("Design with a warm cache, times the imports alone", ratio, at_most=3)],
    )


def _design(conditions: Conditions, path: Path, cache: Path) -> tuple[float, np.ndarray]:
    output = conditions.scratch / "design.json"
    command = ["-m", "spinjax", "design", path, "-o", output, "--device", conditions.device]
    usage = run_python(
        command, cores=None, variables=conditions.variables | {"SPINJAX_CACHE_DIR": str(cache)}
    )
    return usage.seconds, np.array(json.loads(output.read_text(encoding="utf-8"))["x"])[:, None]


def _peer_design(peer: Peer, ensemble: Ensemble, seed: int) -> tuple[float, float]:
    began, best = time.perf_counter(), np.inf
    with peer.host(cores=None) as host:
        for start in range(_MOST_STARTS):
            best = min(
                best, replay(ensemble, host.call("one_start", ensemble, PEER_TARGET, [seed, start])[0])
            )
            if best <= MATCH_FLOOR:
                break
        return time.perf_counter() - began, best
