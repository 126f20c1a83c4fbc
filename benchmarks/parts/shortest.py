"""Minimum time: `shortest` on six selective rotations whose answers are known in closed form."""

import dataclasses
from math import pi

import numpy as np

from benchmarks.conditions import Conditions
from benchmarks.ensemble import Ensemble
from benchmarks.findings import Findings, Table, Target, spread
from benchmarks.scoring import replay
from spinjax.model.problem import selective_problem

TITLE = "Minimum time"
# The angle's name and value, the offset, and the shortest pulse's `bangs` and `extra_area`.
PROBLEMS = (
    ("π", pi, 1.0, 0, 0.0),
    ("π/2", pi / 2, 2.0, 0, 0.0),
    ("π/2", pi / 2, 0.5, 0, -2 * pi),
    ("π", pi, 2.5, 1, 0.0),
    ("π", pi, 3.0, 1, 0.0),
    ("0.3", 0.3, 0.4, 1, 0.0),
)
_LIMIT = 20.0


def known_time(angle: float, offset: float, bangs: int, extra_area: float) -> float:
    """Full turns of the offset spin at full amplitude, and one constant full turn with the remaining area."""
    bang_time = bangs * 2 * pi / np.hypot(1, offset)
    return bang_time + np.sqrt(4 * pi**2 - (angle + extra_area - bang_time) ** 2) / offset


def run(conditions: Conditions) -> Findings:
    rows, compiling = [], 0.0
    with conditions.subject(conditions.one_core) as spinjax:
        for name, angle, offset, *form in PROBLEMS[: conditions.sizes.shortest_problems]:
            ensemble, known = (
                Ensemble.of(selective_problem(angle, offset, _LIMIT)),
                known_time(angle, offset, *form),
            )
            for guesses in (True, False):
                settings = {"analytic_guesses": guesses, "time_limit": conditions.sizes.shortest_seconds}
                # Seed 0 runs twice, so that its first run takes any compilation.
                first, *runs = (
                    spinjax.call("shortest", angle, offset, _LIMIT, seed=seed, **settings)
                    for seed in (0, *range(min(conditions.sizes.repeats, 2)))
                )
                compiling += first["compiling"]
                costs = [
                    replay(dataclasses.replace(ensemble, duration=run["duration"]), run["controls"])
                    for run in runs
                ]
                rows.append(
                    {
                        "Angle": name,
                        "Offset": offset,
                        "Closed-form time": f"{known:.5f}",
                        "Analytic guesses": "yes" if guesses else "no",
                        "Seconds": spread(run["seconds"] for run in runs),
                        "Worst relative error": max((run["duration"] / known - 1 for run in runs), key=abs),
                        "Worst replayed cost": max(costs),
                    }
                )
    note = (
        f"64 equal slices, a limit of {_LIMIT:g}, one run per seed. All compilation took {compiling:.3g} s."
    )
    return Findings(
        [Table(f"Selective rotations, {conditions.where}", rows, note)],
        [
            Target(
                "Largest relative error of a time",
                max(abs(row["Worst relative error"]) for row in rows),
                at_most=2e-4,
            ),
            Target("Largest replayed cost", max(row["Worst replayed cost"] for row in rows), at_most=1e-13),
        ],
    )
