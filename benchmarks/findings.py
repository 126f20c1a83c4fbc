"""What a part returns: tables of figures, and targets with their verdicts."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np


def spread(values: Iterable[float], factor: float = 1.0) -> dict[str, float]:
    samples = factor * np.array(list(values), float)
    return {
        "median": float(np.median(samples)),
        "least": float(samples.min()),
        "most": float(samples.max()),
        "samples": len(samples),
    }


@dataclass
class Table:
    """Rows map a column's heading to a text, a number or a `spread`.

    The `plotted` column becomes a chart, which also shows the column named in `beside`.
    """

    title: str
    rows: list[dict[str, Any]]
    note: str = ""
    plotted: str = ""
    beside: str = ""


@dataclass
class Target:
    """`measured` against a limit from below or above. `lower_bound` marks a rival that ran out of time."""

    name: str
    measured: float
    at_least: float | None = None
    at_most: float | None = None
    lower_bound: bool = False
    verdict: str = field(init=False)

    def __post_init__(self) -> None:
        self.measured = float(self.measured)
        if self.at_least is None:
            self.verdict = "met" if self.measured <= self.at_most else "missed"
        elif self.measured >= self.at_least:
            self.verdict = "met"
        else:
            self.verdict = "undecided" if self.lower_bound else "missed"


@dataclass
class Findings:
    tables: list[Table] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)
