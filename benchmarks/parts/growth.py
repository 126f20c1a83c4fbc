"""E: how time and memory grow with members, slices, cells and cores, and what checkpoints cost."""

from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.conditions import Conditions
from benchmarks.ensemble import broadband_excitation, random_controls
from benchmarks.findings import Findings, Table, Target, spread
from benchmarks.problems import default_sweep
from benchmarks.processes import CAN_PIN, CORES, Remote

TITLE = "E. Growth"
_OBJECTIVE = "benchmarks.subject:objective"
# Linear growth, with a tenth to spare.
_TENFOLD_LIMIT = 11
_MEMORY_PER_STORED_BYTE = 1.5


def run(conditions: Conditions) -> Findings:
    findings = Findings()
    _gradients(conditions, findings)
    with ExitStack() as stack:
        compare_cores = conditions.on_cpu and CAN_PIN and len(CORES) >= 2
        wide = stack.enter_context(conditions.subject(2 if compare_cores else None))
        narrow = stack.enter_context(conditions.subject(1)) if compare_cores else None
        usual = _usual_sweep(conditions, wide, narrow, findings)
        _larger_sweeps(conditions, wide, usual, findings)
    return findings


def _gradients(conditions: Conditions, findings: Findings) -> None:
    sizes = conditions.sizes
    offsets, slices = sizes.gradient_offsets, sizes.gradient_slices
    shapes = [(offsets * factor, slices) for factor in sizes.growth_factors]
    shapes += [(offsets, slices * factor) for factor in sizes.growth_factors[1:]]
    ensembles = {f"{5 * shape[0]:,} × {shape[1]:,}": broadband_excitation(*shape) for shape in shapes}
    seconds = defaultdict(list)
    with conditions.stopwatch() as stopwatch:
        # Memory comes first, while the process's peak is still its own.
        largest = broadband_excitation(*sizes.largest_gradient)
        _, _, first_call = stopwatch.call("enter", "largest", _OBJECTIVE, largest, random_controls(largest))
        steady, peak = stopwatch.call("seconds_per_call", "largest", 0.0), stopwatch.call("peak_bytes") / 1e9
        for name, ensemble in ensembles.items():
            stopwatch.call(
                "enter", name, _OBJECTIVE, ensemble, random_controls(ensemble), tuned=conditions.on_cpu
            )
        for _ in range(sizes.gradient_rounds):
            for name in ensembles:
                seconds[name].append(stopwatch.call("seconds_per_call", name, sizes.gradient_burst_seconds))
    rows = [
        {
            "Members × slices": name,
            "ms": spread(seconds[name], 1e3),
            "ns per spin-slice": spread(seconds[name], 1e9 / (ensemble.members * ensemble.slices)),
        }
        for name, ensemble in ensembles.items()
    ]
    note = "With the solver's compiler options." if conditions.on_cpu else ""
    findings.tables.append(
        Table(f"Cost and gradient, {conditions.where}", rows, note, plotted="ns per spin-slice")
    )
    medians = [row["ms"]["median"] for row in rows]
    for what, time in (("members", medians[len(sizes.growth_factors) - 1]), ("slices", medians[-1])):
        findings.targets.append(
            Target(f"Time at ten times the {what}, fold", time / medians[0], at_most=_TENFOLD_LIMIT)
        )
    size = f"{largest.members:,} × {largest.slices:,}"
    row = {
        "Members × slices": size,
        "First call, s": first_call,
        "Later call, s": steady,
        "Peak memory, GB": peak,
    }
    findings.tables.append(Table("One large gradient", [row], "The main memory of the whole process."))
    findings.targets.append(Target(f"Peak memory of a gradient of {size}, GB", peak, at_most=1))


def _usual_sweep(
    conditions: Conditions, wide: Remote, narrow: Remote | None, findings: Findings
) -> dict[str, float]:
    """Returns the time and memory without checkpoints on `wide`."""
    shape = conditions.sizes.sweep_shapes[0]
    path, where = default_sweep(shape, conditions), "two cores" if narrow else "all devices"
    saving, seconds = f"{where}, with checkpoints", defaultdict(list)
    for worker in {wide, narrow} - {None}:
        worker.call("sweep_usage", path)
    ticks = np.zeros(2)
    for number in range(conditions.sizes.repeats):
        before = _ticks()
        usual = wide.call("sweep_usage", path)
        ticks += _ticks() - before
        seconds[where].append(usual["seconds"])
        folder = conditions.scratch / f"checkpoint-{number}"
        seconds[saving].append(wide.call("sweep_usage", path, checkpoint=folder)["seconds"])
        if narrow:
            seconds["one core"].append(narrow.call("sweep_usage", path)["seconds"])
    rows = [{"Run": name, "Seconds": spread(times)} for name, times in seconds.items()]
    note = "Already compiled. The runs take turns, and each ratio is the median over those turns."
    if ticks[1]:
        note += f" On {where}, the host withheld {ticks[0] / ticks[1]:.0%} of the processors' time."
    findings.tables.append(Table(f"The default sweep, {shape[0]} × {shape[1]} cells", rows, note))
    overhead = 100 * (np.median(np.divide(seconds[saving], seconds[where])) - 1)
    findings.targets.append(Target("Time added by checkpoints, %", overhead, at_most=5))
    if narrow:
        gain = np.median(np.divide(seconds["one core"], seconds[where]))
        findings.targets.append(Target("Two cores, times faster than one", gain, at_least=1.7))
    return usual | {"seconds": float(np.median(seconds[where]))}


def _ticks() -> np.ndarray:
    """The processor time that a virtual machine's host has withheld, and all of it. Zeros off Linux."""
    try:
        counts = [int(count) for count in Path("/proc/stat").read_text().split()[1:9]]
    except OSError:
        return np.zeros(2)
    return np.array([counts[7], sum(counts)])


def _larger_sweeps(
    conditions: Conditions, spinjax: Remote, usual: dict[str, float], findings: Findings
) -> None:
    larger = conditions.sizes.sweep_shapes[1:]
    runs = [usual, *(spinjax.call("sweep_usage", default_sweep(shape, conditions)) for shape in larger)]
    rows = [
        {
            "Cells": run["cells"],
            "Seconds": run["seconds"],
            "Of which compiling": run["compiling"],
            "ms per cell": 1e3 * run["seconds"] / run["cells"],
            "Peak memory, GB": run["peak_bytes"] / 1e9,
            "Stored result, GB": run["stored_bytes"] / 1e9,
        }
        for run in runs
    ]
    note = "The same ranges in finer cells, on the same cores. The larger sweeps ran once."
    findings.tables.append(Table("More cells", rows, note, plotted="ms per cell"))
    added = {key: runs[-1][key] - usual[key] for key in ("peak_bytes", "stored_bytes")}
    findings.targets += [
        Target(
            "Time at ten times the cells, fold",
            runs[-1]["seconds"] / usual["seconds"],
            at_most=_TENFOLD_LIMIT,
        ),
        Target(
            "Memory added by ten times the cells, per byte added to the result",
            added["peak_bytes"] / added["stored_bytes"],
            at_most=_MEMORY_PER_STORED_BYTE,
        ),
    ]
