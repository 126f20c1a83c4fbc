"""spinjax's optimisers and settings against each other."""

from typing import Any

from benchmarks.conditions import Conditions
from benchmarks.findings import Findings, Table, spread
from benchmarks.problems import PUBLISHED, ReferenceLandscape, broadband
from benchmarks.processes import Remote
from benchmarks.scoring import matches, replay

TITLE = "Optimisers"
_VARIANTS: dict[str, dict[str, Any]] = {
    "gauss-newton": {"method": "gauss-newton"},
    "gauss-newton, random starts only": {"method": "gauss-newton", "analytic_guesses": False},
    "gauss-newton, mixed precision": {"method": "gauss-newton", "precision": "mixed"},
    "lbfgs": {"method": "lbfgs"},
    "lbfgs, random starts only": {"method": "lbfgs", "analytic_guesses": False},
    "adam": {"method": "adam"},
    "adam, random starts only": {"method": "adam", "analytic_guesses": False},
}
# A slower variant is timed by its first run, less compilation.
_WORTH_REPEATING = 3.0
_DESIGN_SECONDS = 30.0


def run(conditions: Conditions) -> Findings:
    with conditions.subject(conditions.one_core) as spinjax:
        return Findings([_landscape(conditions, spinjax), _broadband(conditions, spinjax)])


def _landscape(conditions: Conditions, spinjax: Remote) -> Table:
    landscape, rows = ReferenceLandscape.of("offset", conditions), []
    for name, settings in list(_VARIANTS.items())[: conditions.sizes.optimiser_variants]:
        first = spinjax.call("landscape", landscape.path, **settings)
        seconds = [first["seconds"] - first["compiling"]]
        if seconds[0] < _WORTH_REPEATING:
            runs = (
                spinjax.call("landscape", landscape.path, **settings) for _ in range(conditions.sizes.repeats)
            )
            seconds = [run["seconds"] for run in runs]
        matched = matches(landscape.replayed(first), landscape.reference)
        rows.append(
            {
                "Settings": name,
                "ms per cell": spread(seconds, 1e3 / len(matched)),
                "Matched, %": 100 * matched.mean(),
                "Compilation, s": first["compiling"],
            }
        )
    note = "A time without brackets is that of one run, less its compilation."
    return Table(f"The offset landscape, {conditions.where}", rows, note, plotted="ms per cell")


def _broadband(conditions: Conditions, spinjax: Remote) -> Table:
    (path, ensemble), rows = broadband("bebop", conditions), []
    for method in ("lbfgs", "adam"):
        run = spinjax.call("grape", path, method=method, time_limit=_DESIGN_SECONDS)
        cost = replay(ensemble, run["controls"])
        rows.append(
            {
                "Method": method,
                "Replayed cost": cost,
                "Times the published cost": cost / PUBLISHED["bebop"],
                "Seconds": run["seconds"],
                "Of which compiling": run["compiling"],
                "Status": run["status"],
            }
        )
    return Table(
        f"The bebop example, {conditions.where}", rows, f"One seed, for at most {_DESIGN_SECONDS:g} s."
    )
