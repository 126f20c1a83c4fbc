"""The sweep: a first pass of new starts, then passes in which cells try their neighbours' pulses."""

import dataclasses
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future

import numpy as np

from spinjax.machine import release_freed_memory
from spinjax.model.batch import problems_at
from spinjax.model.problem import Problem
from spinjax.progress import Report
from spinjax.solve.executors import Executor
from spinjax.solve.levels import coarse_to_fine, is_band
from spinjax.solve.plan import Plan, Solver
from spinjax.solve.settings import Status
from spinjax.sweep.block import Block
from spinjax.sweep.cells import BlockResult, Cells, Store
from spinjax.sweep.family import batches
from spinjax.sweep.grid import Grid
from spinjax.sweep.passes import Pass, most_lanes, nearest_seeds

_MOST_PASSES = 32
_BLOCKS_TO_RELEASE = 32
# Up to this many cells of a band each get a design's own starts. More share that effort, and their finds.
_FULL_DESIGNS = 16


class Sweep(ABC):
    """The passes over a grid, whatever is sought in its cells. `block_size` is what `Pass.split` takes."""

    grid: Grid
    cells: Cells
    block_size: int

    def run(self, executor: Executor, store: Store | None, report: Report) -> None:
        """Fill the cells. Results in `store` are taken as they are, and new ones are saved there."""
        spent, shown, saved, finished = 0, 0.0, store.passes() if store else 0, True
        solved = itertools.count(1)
        for step, number in enumerate([0, *range(_MOST_PASSES)]):
            todo = self._pass(number)
            waiting = todo.lanes.any() or (self.cells.status == Status.PENDING).any()
            if step > 1 and number >= saved and not (finished and waiting):
                break
            label, left = f"pass {number + 1}, {np.count_nonzero(todo.lanes):,} cells", todo.lanes.copy()
            # Each pass takes roughly a third as long as the one before, and each new cell a few starts.
            later = 4 * np.count_nonzero((self.cells.status == Status.PENDING) & (left == 0))
            expected = spent + 1.5 * left.sum() + later
            # Another release may have planned the pass otherwise, and what it found still counts.
            for result in store.load(number) if store and step != 1 else ():
                self.cells.enter(result)
                spent, left[result.cells] = spent + left[result.cells].sum(), 0
            for result in self._results(executor, todo, left):
                if store:
                    store.save(number, result)
                self.cells.enter(result)
                spent, left[result.cells] = spent + left[result.cells].sum(), 0
                report(shown := max(shown, spent / expected), label)
                if next(solved) % _BLOCKS_TO_RELEASE == 0:
                    release_freed_memory()
            finished = finished and not left.any()
            if step:
                self.cells.end_pass()
        status = self.cells.status
        status[(status != Status.PENDING) & (not finished)] = Status.STOPPED
        status[self._reached(finished)] = Status.REACHED

    def _results(self, executor: Executor, todo: Pass, left: np.ndarray) -> Iterator[BlockResult]:
        """The blocks' results as they come, until the deadline. Only a few blocks exist at a time."""
        # Saved cells go after the split, so that a sweep that resumes has the blocks of an unbroken one.
        waiting = (cells[left[cells] > 0] for cells in todo.split(self.block_size) if left[cells].any())
        running = set[Future[BlockResult | None]]()
        while executor.deadline.left > 0:
            for cells in itertools.islice(waiting, max(2 * executor.slots - len(running), 0)):
                running.add(executor.submit(self._job(todo, cells)))
            if not running:
                return
            running -= (done := executor.wait(running))
            yield from (result for future in done if (result := future.result()))

    @abstractmethod
    def _pass(self, number: int) -> Pass: ...

    @abstractmethod
    def _job(self, todo: Pass, cells: np.ndarray) -> Callable[[Executor], BlockResult | None]:
        """What solves one block. It holds all that it needs, so that it can travel to a worker."""

    @abstractmethod
    def _reached(self, finished: bool) -> np.ndarray:
        """The cells that have their final answer."""


class CostSweep(Sweep):
    """The lowest cost in every cell."""

    def __init__(self, grid: Grid, family: Problem, solver: Solver, *, keep_pulses: bool) -> None:
        self.grid, self.family, self.solver, self.keep_pulses = grid, family, solver, keep_pulses
        angles = np.concatenate([solver.batch(problems).angle for problems in batches(family)])
        hardest, optimizer = problems_at(family, [angles.argmax()]), solver.optimizer
        batch, starts = solver.batch(hardest), solver.settings.starts
        first = coarse_to_fine(solver, hardest)[0] if is_band(solver, hardest) else None
        self.plan: Plan | None = None
        if first and grid.size <= _FULL_DESIGNS:
            self.starts, self.block_size = first.survivors, 1
        elif first and 2 * optimizer.work(first.batch) < optimizer.work(batch):
            share = max(first.survivors * _FULL_DESIGNS // grid.size // 16 * 16, 16)
            self.starts = starts = starts or min(first.survivors, share)
            self.solver = dataclasses.replace(solver, settings=solver.settings.overridden(starts=starts))
            self.block_size = max(min(first.survivors, 64) // starts, 1)
        else:
            # More residuals bring more local minima.
            self.starts = starts or (min(max(2 * batch.residuals, 8), 24) if optimizer.least_squares else 8)
            least, angle = 2 * most_lanes(grid, self.starts), angles.max() / family.slices
            self.plan = solver.plan([batch], grid.size * self.starts, least_lanes=least, sweep_angle=angle)
            self.block_size = self.plan.lanes
        self.seeds = nearest_seeds(grid, family, int(angles.argmax()))
        self.cells = Cells(grid.size, (family.slices, family.channels), keep_pulses=keep_pulses)

    def _pass(self, number: int) -> Pass:
        return Pass(self.grid, self.cells, self.seeds, number, self.starts, self.plan is None)

    def _reached(self, finished: bool) -> np.ndarray:
        # A penalty keeps a cell searching, but the target is a matter of the cost alone.
        return self.cells.cost <= self.solver.settings.tolerance

    def _job(self, todo: Pass, cells: np.ndarray) -> Callable[[Executor], BlockResult | None]:
        return Block(
            solver=self.solver,
            plan=self.plan,
            cells=cells,
            keys=cells * (self.plan is not None or self.grid.size > _FULL_DESIGNS),
            problems=problems_at(self.family, cells),
            to_beat=self.cells.merit[cells],
            numbers=todo.number * self.starts + np.arange(self.starts),
            fresh=todo.fresh[cells],
            warm=todo.warm_starts(cells),
            keep_pulses=self.keep_pulses,
        ).solve
