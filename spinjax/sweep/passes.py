"""The sweep: a first pass of fresh starts, then passes in which cells try their neighbours' pulses.

A pass reads only what the passes before it found, so the landscape does not depend on the order of work.
"""

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from spinjax.dynamics.slice import rounded_bound
from spinjax.model.cost import turn_of
from spinjax.model.problem import Problem
from spinjax.progress import Report
from spinjax.solve.loop import Program, lowered
from spinjax.solve.objective import Objective
from spinjax.solve.settings import Settings, Status
from spinjax.solve.task import Task, propagated_members, total_angle
from spinjax.solve.tiles import lane_bytes, power_of_two_below, tile_size
from spinjax.solve.waveform import Waveform
from spinjax.sweep.block import Block, Plan, forget
from spinjax.sweep.family import batches, problems_at
from spinjax.sweep.grid import Grid
from spinjax.sweep.ledger import Ledger, Store
from spinjax.sweep.workers import Workers, solve_all

# Changes with anything that alters a sweep's results, so that checkpoints of two methods are never mixed.
_METHOD_VERSION = 1
_STARTS = 8
_ITERATIONS = 300
# A cell gets more random starts, in this many passes at most, until this many have agreed on its best.
_RANDOM_PASSES = 6
_VOTES = 3
_MOST_PASSES = 24
_CPU_POOL = 4096
_CPU_POOL_WORK = 2**22  # spin-slices, which keeps a block within seconds
_CELLS_AT_ONCE = 2**16


class _Agenda(NamedTuple):
    """The cells of one pass, whether each gets new starts, and how many lanes each needs."""

    cells: np.ndarray
    fresh: np.ndarray
    lanes: np.ndarray


class Sweep:
    """One landscape's work."""

    def __init__(
        self,
        grid: Grid,
        family: Problem,
        settings: Settings,
        workers: Workers,
        *,
        custom: Any,
        keep_pulses: bool,
        tile: int | None,
    ) -> None:
        self.grid, self.family, self.workers = grid, family, workers
        self.task = Task.of(lambda: batches(family), settings, custom)
        self.starts = settings.starts or _STARTS
        optimizer = self.task.optimizer
        waveform = Waveform.of(family, bounded=optimizer.bounded)
        angle = max(total_angle(self.task.case(batch)).max() for batch in batches(family))
        objective = Objective(waveform, turn_of(None, family), rounded_bound(angle / family.slices))
        dtype = "float64" if settings.precision == "double" else "float32"
        program = Program(objective, optimizer, *self._sizes(waveform, tile), dtype=dtype)
        self.fingerprint = self._fingerprint(settings, program, keep_pulses)
        self.plan = Plan(
            key=f"{self.fingerprint}-{program.tile}",
            program=program,
            waveform=waveform,
            settings=settings,
            iterations=_ITERATIONS * optimizer.effort if settings.iterations is None else settings.iterations,
            analytic=settings.analytic_guesses * min((self.starts + 1) // 2, 8),
            keep_pulses=keep_pulses,
            platform=workers.platform,
            device_kind=workers.kind,
        )
        self.ledger = Ledger(grid.size, (family.slices, family.channels), keep_pulses=keep_pulses)

    def run(self, store: Store | None, report: Report) -> None:
        """Fill the ledger. Pieces in `store` are taken as they are, and new ones are saved there."""
        changed, spent, shown = np.zeros(self.grid.size, bool), 0, 0.0
        try:
            for number in range(_MOST_PASSES):
                agenda, needs = self._agenda(number, changed), np.zeros(self.grid.size, np.int32)
                if not len(agenda.cells):
                    break
                needs[agenda.cells] = agenda.lanes
                # Each pass takes roughly half as long as the one before.
                expected = spent + 2 * int(agenda.lanes.sum())
                for piece in store.load(number) if store else ():
                    if needs[piece.cells].all():
                        self.ledger.enter(piece)
                        spent, needs[piece.cells] = spent + needs[piece.cells].sum(), 0
                left = _Agenda(*(array[needs[agenda.cells] > 0] for array in agenda))
                for piece in solve_all(self.workers, self.plan, self._blocks(number, left, changed)):
                    if store:
                        store.save(number, piece)
                    self.ledger.enter(piece)
                    spent += needs[piece.cells].sum()
                    shown = max(shown, spent / expected)
                    report(shown, f"pass {number + 1}, {len(agenda.cells):,} cells")
                changed = self.ledger.end_pass()
        finally:
            forget(self.plan)

    def _agenda(self, number: int, changed: np.ndarray) -> _Agenda:
        cells = np.flatnonzero(self.ledger.status != Status.REACHED)
        fresh = (self.ledger.votes[cells] < min(_VOTES, self.starts)) & (number < _RANDOM_PASSES)
        lanes = fresh * np.int32(self.starts)
        for start in range(0, len(cells) if number else 0, _CELLS_AT_ONCE):
            some = slice(start, start + _CELLS_AT_ONCE)
            lanes[some] += (self._sources(cells[some], changed) >= 0).sum(axis=1)
        return _Agenda(*(array[lanes > 0] for array in (cells, fresh, lanes)))

    def _sources(self, cells: np.ndarray, changed: np.ndarray) -> np.ndarray:
        """The neighbours that have a new pulse to offer, or −1."""
        near = self.grid.neighbours(cells)
        return np.where((near >= 0) & changed[near], near, -1)

    def _blocks(self, number: int, agenda: _Agenda, changed: np.ndarray) -> Iterator[Block]:
        ends = np.cumsum(agenda.lanes)
        # Equal blocks in an even number keep two or more workers busy to the end of a short pass.
        count = (
            2 * -(-int(ends[-1]) // (2 * (self.plan.program.lanes - int(agenda.lanes.max()) + 1)))
            if len(ends)
            else 0
        )
        cuts = np.searchsorted(ends, np.arange(count + 1) * (ends[-1] / count), side="right") if count else []
        for start, stop in zip(cuts[:-1], [*cuts[1:-1], len(ends)][:count], strict=True):
            if start == stop:
                continue
            cells = agenda.cells[start:stop]
            sources = self._sources(cells, changed)
            yield Block(
                cells=cells,
                case=self.task.case(problems_at(self.family, cells)),
                to_beat=self.ledger.merit[cells],
                starts=number * self.starts + np.arange(self.starts),
                fresh=agenda.fresh[start:stop],
                warm_owner=np.nonzero(sources >= 0)[0],
                warm_sketch=self.ledger.sketch[sources[sources >= 0]],
            )

    def _sizes(self, waveform: Waveform, tile: int | None) -> tuple[int, int]:
        """The tile, and the pool, which must hold all of a cell's starts."""
        case, optimizer = self.task.case(problems_at(self.family, [0])), self.task.optimizer
        platform, memory = self.workers.platform, self.workers.memory
        per_cell = self.starts + 2 * len(self.grid.axes)
        if platform == "cpu":
            tile = tile or tile_size(case, optimizer, waveform.shape, platform, memory)
            work = propagated_members(case) * self.family.slices
            room = 2**27 // lane_bytes(case, optimizer, waveform.shape)
            lanes = power_of_two_below(min(_CPU_POOL, _CPU_POOL_WORK // work, room))
        else:
            whole = power_of_two_below(max(self.grid.size * self.starts // 4, 256))
            tile = tile or min(tile_size(case, optimizer, waveform.shape, platform, memory), whole)
            lanes = 2 * tile
        return tile, -(-max(lanes, 2 * per_cell) // tile) * tile

    def _fingerprint(self, settings: Settings, program: Program, keep_pulses: bool) -> str:
        """Tells this sweep from any other, whatever the machine, the tile and the spelling of the problem."""
        first = problems_at(self.family, [0])
        kinds = [(type(group.target).__name__, group.robust_offset, group.robust_b1) for group in first.spins]
        shapes = [(jax.tree_util.keystr(path), leaf.shape) for path, leaf in jax.tree.leaves_with_path(first)]
        facts = (
            _METHOD_VERSION,
            dataclasses.astuple(settings),
            keep_pulses,
            list(self.grid.axes),
            self.grid.shape,
        )
        options = (first.slices, first.controls, first.handedness, first.time_unit, first.offset_sign)
        digest = hashlib.sha256(
            repr((facts, options, first.zero_ends, first.symmetric, kinds, shapes)).encode()
        )
        for array in (
            *self.grid.axes.values(),
            *(leaf for batch in batches(self.family) for leaf in jax.tree.leaves(batch)),
        ):
            digest.update(np.ascontiguousarray(array).data)
        if program.optimizer.custom is not None:
            small = dataclasses.replace(program, tile=1, lanes=1)
            digest.update(lowered(small, self.task.case(first)).as_text().encode())
        return digest.hexdigest()
