"""Times a cost-and-gradient function inside its worker, so that no message passing is counted."""

import pkgutil
import resource
import sys
import time
from typing import Any

import numpy as np

from benchmarks.ensemble import Ensemble, random_controls


class Stopwatch:
    """Holds objectives under names. `factory` ("module:name") makes one from an `Ensemble`."""

    def __init__(self) -> None:
        self._entries: dict[str, Any] = {}

    def enter(
        self, name: str, factory: str, ensemble: Ensemble, controls: np.ndarray, /, **options: Any
    ) -> tuple[float, np.ndarray, float]:
        """The cost and the gradient at `controls`, and the seconds until then, compilation included."""
        make = pkgutil.resolve_name(factory)
        began = time.perf_counter()
        objective = make(ensemble, **options)
        cost, gradient = objective(controls)
        seconds = time.perf_counter() - began
        # Two inputs take turns, since some peers keep the result of an unchanged pulse.
        self._entries[name] = (
            objective,
            [controls, random_controls(ensemble, 1)[:, : controls.shape[1]].copy()],
        )
        return float(cost), gradient, seconds

    def seconds_per_call(self, name: str, at_least: float) -> float:
        """The median of as many calls as take `at_least` seconds."""
        objective, inputs = self._entries[name]
        times: list[float] = []
        deadline = time.perf_counter() + at_least
        while not times or time.perf_counter() < deadline:
            inputs.reverse()
            began = time.perf_counter()
            objective(inputs[0])
            times.append(time.perf_counter() - began)
        return float(np.median(times))

    def peak_bytes(self) -> int:
        return peak_bytes()


def peak_bytes() -> int:
    """The most main memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
