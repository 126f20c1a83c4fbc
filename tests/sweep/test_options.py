"""Sweeps with a loss, with a time limit, and over bands."""

import jax.numpy as jnp
import numpy as np
import pytest

import spinjax as sj
from spinjax.io.problem_file import load_problem_file
from spinjax.sweep import passes
from spinjax.sweep.block import Block
from spinjax.sweep.family import all_problems
from spinjax.sweep.grid import Grid
from tests.support.landscapes import assert_replays
from tests.support.paths import EXAMPLES

OFFSET = EXAMPLES / "offset.toml"


def inversion(T):
    return sj.Problem(sj.Spins(0, sj.Transfer("z", "-z")), T, slices=8)


def half_area(area):
    return lambda pulse: (jnp.sum((pulse.x * pulse.durations)[:4]) - area) ** 2 - 3


def test_a_loss_is_minimised_in_every_cell_even_if_it_is_negative(tmp_path):
    durations = [5.0, 6.0, 8.0]
    land = sj.landscape(inversion, T=durations, loss=half_area(1), checkpoint=tmp_path)
    assert_replays(land, inversion, range(3))
    assert land.cost.max() < 1e-3
    np.testing.assert_allclose(land.controls[:, :4, 0].mean(axis=1) * durations / 2, 1, atol=0.02)
    for other in (half_area(2), None):
        with pytest.raises(sj.InputError, match="different sweep"):
            sj.landscape(inversion, T=durations, loss=other, checkpoint=tmp_path)


def test_axes_may_still_be_called_loss_and_time_limit():
    land = sj.landscape(
        lambda loss, time_limit: inversion(loss + time_limit), loss=[1.0, 3.0], time_limit=[1.0]
    )
    assert land.reached.tolist() == [[False], [True]]


@pytest.fixture
def time_up_after(monkeypatch):
    """Lets the time limit pass when so many blocks have been solved."""

    def arm(count):
        solve, calls = Block.solve, iter(range(count + 1))

        def counted(block, executor):
            if next(calls, None) == count:
                executor.deadline.limit = 1e-9
            return solve(block, executor)

        monkeypatch.setattr(Block, "solve", counted)

    return arm


@pytest.mark.parametrize("blocks", [2, 7])
def test_a_time_limit_leaves_a_partial_sweep_that_resumes(cli, tmp_path, time_up_after, blocks):
    whole = sj.landscape(OFFSET)
    time_up_after(blocks)
    run = cli("landscape", OFFSET, "--time-limit", "1000", "--threads", "1")
    partial = sj.read_landscape("landscape.nc")
    assert (run.status, "carry on" in run.out, partial.finished) == (0, True, False)
    assert np.isnan(partial.cost).any() == (blocks == 2)
    assert_replays(partial, load_problem_file(OFFSET).build, np.flatnonzero(np.isfinite(partial.cost))[::40])
    assert "Resuming" in cli("landscape", OFFSET).err
    resumed = sj.read_landscape("landscape.nc")
    assert resumed.finished
    assert not (tmp_path / "landscape.nc.checkpoint").exists()
    np.testing.assert_array_equal(resumed.controls, whole.controls)


def band(T):
    spins = sj.Spins(np.linspace(-1, 1, 81), sj.Transfer("z", "-z"))
    return sj.Problem(spins, T, slices=60, controls="xy")


def test_no_cell_of_a_short_sweep_over_a_band_is_worse_than_its_design():
    land = sj.landscape(band, T=[5.0, 7.0, 9.0], starts=32, iterations=400)
    designs = [sj.grape(band(T), starts=32, iterations=400).cost for T in land.axes["T"]]
    assert (land.cost <= designs).all()
    assert_replays(land, band, [0, 2])


@pytest.mark.slow
def test_a_long_sweep_over_a_band_shares_its_starts_and_is_repeatable():
    durations = np.linspace(5, 9, 18)
    land = sj.landscape(band, T=durations, starts=8, iterations=600)
    assert_replays(land, band, [0, 17])
    assert land.cost[-1] <= 1.03 * sj.grape(band(9.0), starts=32, iterations=600).cost
    again = sj.landscape(band, T=durations, starts=8, iterations=600, threads=3, keep_pulses=False)
    np.testing.assert_array_equal(land.cost, again.cost)


def selective(T, delta1):
    return sj.selective_problem(np.pi, delta1, T)


@pytest.mark.slow
def test_a_fine_grid_is_seeded_sparsely_and_loses_nothing(monkeypatch):
    axes = {"T": np.linspace(6, 4, 128), "delta1": np.linspace(1.5, 3, 64)}
    fresh, solve = [], Block.solve
    monkeypatch.setattr(
        Block, "solve", lambda block, where: fresh.append(block.fresh.sum()) or solve(block, where)
    )
    sparse, seeded = sj.landscape(selective, axes), sum(fresh)
    monkeypatch.setattr(passes, "_SEED_SPACING", 0)
    dense = sj.landscape(selective, axes)
    assert seeded < dense.cost.size / 3 < dense.cost.size <= sum(fresh) - seeded
    assert sparse.finished
    assert np.mean(sparse.cost <= 1.01 * dense.cost + 1e-10) >= 0.999


def test_an_axis_with_large_steps_has_a_seed_in_every_cell():
    grid = Grid.of({"T": np.linspace(1, 200, 128), "delta1": np.linspace(1, 1.001, 128)})
    seeds = passes.nearest_seeds(grid, all_problems(selective, grid), grid.size - 1)
    rows, columns = np.unravel_index(seeds, grid.shape)
    assert (len(set(rows)), len(set(columns))) == (128, 32)
