"""A pass reads its neighbours' pulses as the pass before left them."""

import numpy as np

from spinjax.sweep.cells import BlockResult, Cells


def found(cells, merit, sample):
    cells, merits = np.array(cells), np.full(len(cells), merit)
    zeros, pulses = np.zeros(len(cells), np.int8), np.full((len(cells), 3, 1), sample)
    return BlockResult(cells, zeros, cells, merits, merits, zeros, pulses.astype(np.int8), pulses / 127)


def test_a_pulse_that_neighbours_start_from_changes_only_when_the_pass_ends():
    cells = Cells(3, (3, 1), keep_pulses=True)
    cells.enter(found([0, 1], 1.0, 10))
    cells.end_pass()
    cells.enter(found([0, 2], 0.5, 20))
    cells.enter(found([0], 0.25, 30))
    assert cells.rounded[cells.changed, 0, 0].tolist() == [10, 10]
    cells.end_pass()
    assert cells.rounded[:, 0, 0].tolist() == [30, 10, 20]
    assert cells.changed.tolist() == [True, False, True]
