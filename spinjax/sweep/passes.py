"""The sweep: a first pass of fresh starts, then passes in which cells try their neighbours' pulses.

A pass reads only what the passes before it found, so the landscape does not depend on the order of work.
"""

from typing import Any

import numpy as np

from spinjax.dynamics.slice import rounded_bound
from spinjax.model.cost import turn_of
from spinjax.model.problem import Problem
from spinjax.progress import Report
from spinjax.solve.loop import Program
from spinjax.solve.objective import Case, Objective
from spinjax.solve.optimizers import residual_count
from spinjax.solve.settings import Settings, Status
from spinjax.solve.task import Task, propagated_members, total_angle
from spinjax.solve.tiles import lane_bytes, power_of_two_below, tile_size
from spinjax.solve.waveform import Waveform
from spinjax.sweep.agenda import Agenda, most_lanes
from spinjax.sweep.block import Block, Plan, forget
from spinjax.sweep.family import batches, problems_at
from spinjax.sweep.fingerprint import fingerprint
from spinjax.sweep.grid import Grid
from spinjax.sweep.ledger import Ledger, Store
from spinjax.sweep.workers import Workers, solve_all

_ITERATIONS = 300
_MOST_PASSES = 24
_CPU_POOL = 4096
_CPU_POOL_WORK = 2**22  # spin-slices, which keeps a block within seconds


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
        optimizer, case = self.task.optimizer, self.task.case(problems_at(family, [0]))
        # More residuals bring more local minima.
        self.starts = settings.starts or (
            int(np.clip(2 * residual_count(case), 8, 24)) if optimizer.bounded else 8
        )
        waveform = Waveform.of(family, bounded=optimizer.bounded)
        angle = max(total_angle(self.task.case(batch)).max() for batch in batches(family))
        objective = Objective(waveform, turn_of(None, family), rounded_bound(angle / family.slices))
        dtype = "float64" if settings.precision == "double" else "float32"
        program = Program(objective, optimizer, *self._sizes(case, waveform, tile), dtype=dtype)
        self.fingerprint = fingerprint(grid, family, settings, keep_pulses, program, case)
        self.plan = Plan(
            key=f"{self.fingerprint}-{program.tile}",
            program=program,
            waveform=waveform,
            settings=settings,
            iterations=_ITERATIONS * optimizer.effort if settings.iterations is None else settings.iterations,
            analytic=settings.analytic_guesses * min((self.starts + 1) // 2, 6),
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
                agenda = Agenda(self.grid, self.ledger, number, changed, self.starts)
                if not agenda.lanes.any():
                    break
                label = f"pass {number + 1}, {np.count_nonzero(agenda.lanes):,} cells"
                # Each pass takes roughly a third as long as the one before.
                expected = spent + 1.5 * agenda.lanes.sum()
                for piece in store.load(number) if store else ():
                    if agenda.lanes[piece.cells].all():
                        self.ledger.enter(piece)
                        spent, agenda.lanes[piece.cells] = spent + agenda.lanes[piece.cells].sum(), 0
                blocks = (
                    self._block(number, agenda, cells) for cells in agenda.split(self.plan.program.lanes)
                )
                for piece in solve_all(self.workers, self.plan, blocks):
                    if store:
                        store.save(number, piece)
                    self.ledger.enter(piece)
                    spent += agenda.lanes[piece.cells].sum()
                    shown = max(shown, spent / expected)
                    report(shown, label)
                changed = self.ledger.end_pass()
        finally:
            forget(self.plan)
        # A penalty keeps a cell searching, but the target is a matter of the cost alone.
        self.ledger.status[self.ledger.cost <= self.plan.settings.tolerance] = Status.REACHED

    def _block(self, number: int, agenda: Agenda, cells: np.ndarray) -> Block:
        return Block(
            cells=cells,
            case=self.task.case(problems_at(self.family, cells)),
            to_beat=self.ledger.merit[cells],
            starts=number * self.starts + np.arange(self.starts),
            fresh=agenda.fresh[cells],
            warm=agenda.warm_starts(cells),
        )

    def _sizes(self, case: Case, waveform: Waveform, tile: int | None) -> tuple[int, int]:
        """The tile, and the pool, which must hold all of a cell's starts."""
        optimizer = self.task.optimizer
        platform, memory = self.workers.platform, self.workers.memory
        if platform == "cpu":
            tile = tile or tile_size(case, optimizer, waveform.shape, platform, memory)
            work = propagated_members(case) * self.family.slices
            room = 2**27 // lane_bytes(case, optimizer, waveform.shape)
            lanes = power_of_two_below(min(_CPU_POOL, _CPU_POOL_WORK // work, room))
        else:
            whole = power_of_two_below(max(self.grid.size * self.starts // 4, 256))
            tile = tile or min(tile_size(case, optimizer, waveform.shape, platform, memory), whole)
            lanes = 2 * tile
        return tile, -(-max(lanes, 2 * most_lanes(self.grid, self.starts)) // tile) * tile
