"""From a problem and its settings to what the loop runs."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from spinjax.errors import InputError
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

        if custom is not None or settings.method != "auto":
            return cls.using(Optimizer(settings.method if custom is None else "custom", custom), batches())
        if is_least_squares(first) and not has_loss:
            task = cls.using(Optimizer("gauss-newton"), batches())
            if residual_count(task.case(first)) <= MOST_RESIDUALS:
                return task
        return cls.using(Optimizer("lbfgs"), batches())

    @classmethod
    def using(cls, optimizer: Optimizer, batches: Iterable[Problem]) -> "Task":
        first = next(rest := iter(batches))
        parts = (case_of(batch).parts for batch in itertools.chain([first], rest))
        return cls(
            optimizer, find_merges(parts, one_control=first.controls == "x", use_area=optimizer.bounded)
        )

    def case(self, batch: Problem) -> Case:
        case = case_of(batch)
        return case._replace(parts=merged(case.parts, self.merges))


def checked(problem: Problem) -> Problem:
    """The problem with NumPy arrays, checked again: one that has passed through JAX never was."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem or a problem file's path, got {type(problem).__name__}.")
    problem = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), problem)
    problem._check()
    return problem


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
