"""From a problem and its settings to what the loop runs."""

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from spinjax.model.cost import turn_of
from spinjax.model.ensemble import parts_of
from spinjax.model.problem import Problem
from spinjax.solve.objective import Case
from spinjax.solve.optimizers import Optimizer, residual_count
from spinjax.solve.settings import Settings, is_least_squares
from spinjax.solve.symmetry import Merge, find_merges, merged

# A Gauss–Newton step costs the cube of this count; beyond it, L-BFGS gets further in the same time.
MOST_RESIDUALS = 48


@dataclass(frozen=True)
class Task:
    """The optimiser for a family of problems, and the members that can be merged in all of them."""

    optimizer: Optimizer
    merges: list[Merge]

    @classmethod
    def of(
        cls,
        batches: Callable[[], Iterable[Problem]],
        settings: Settings,
        custom: Any = None,
        *,
        has_loss: bool = False,
    ) -> "Task":
        """`batches` yields the family, as problems whose arrays have one leading axis."""
        first = next(iter(batches()))
        settings.check_against(first, has_loss=has_loss)

        def with_method(method: str) -> Task:
            optimizer = Optimizer(method, custom)
            parts = (case_of(batch).parts for batch in batches())
            return cls(
                optimizer, find_merges(parts, one_control=first.controls == "x", use_area=optimizer.bounded)
            )

        if custom is not None or settings.method != "auto":
            return with_method(settings.method if custom is None else "custom")
        if is_least_squares(first) and not has_loss:
            task = with_method("gauss-newton")
            if residual_count(task.case(first)) <= MOST_RESIDUALS:
                return task
        return with_method("lbfgs")

    def case(self, batch: Problem) -> Case:
        case = case_of(batch)
        return case._replace(parts=merged(case.parts, self.merges))


def as_batch(problem: Problem) -> Problem:
    """A batch of one."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, np.float64)[None], problem)


def case_of(batch: Problem) -> Case:
    """The batch's numbers in units of the amplitude bound, with every member."""
    bound = batch.max_amplitude
    return Case(
        parts=parts_of(batch, turn_of(None, batch)),
        duration=batch.duration * bound,
        max_amplitude=bound,
        max_rms=None if batch.max_rms is None else batch.max_rms / bound,
        penalties=batch.penalties.weights,
    )


def total_angle(case: Case) -> np.ndarray:
    """In each lane, how far the fastest member can turn during the pulse."""
    return case.duration * np.max([np.hypot(part.offset, part.b1).max(axis=0) for part in case.parts], axis=0)


def propagated_members(case: Case) -> int:
    """The work of one slice, in plain members."""
    return max(1, sum(len(part.offset) * (part.order + 1) ** 2 for part in case.parts if not part.resonant))


def settings_record(settings: Settings, optimizer: Optimizer) -> dict[str, Any]:
    """The settings as a result stores them, with the method that was used."""
    return dataclasses.asdict(settings) | {"method": optimizer.method}
