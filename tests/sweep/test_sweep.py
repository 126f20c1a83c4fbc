import json
import math

import jax
import numpy as np
import optax
import pytest
import xarray

import spinjax as sj
from spinjax.sweep.grid import Grid
from tests.support import replay
from tests.support.engine import compilations
from tests.support.landscapes import assert_replays, match_rate
from tests.support.paths import DATA, EXAMPLES

PI = np.pi
AXES = {"T": np.linspace(3, 9, 7), "delta1": np.linspace(0.5, 3, 6)}


def selective(T, delta1):
    return sj.selective_problem(PI, delta1, T)


@pytest.mark.parametrize("precision", ["double", pytest.param("mixed", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["offset", "angle", "band", "notch"])
def test_the_reference_landscapes(name, precision):
    from spinjax.io.problem_file import load_problem_file

    land = sj.landscape(EXAMPLES / f"{name}.toml", precision=precision)
    assert match_rate(land, name) >= 0.999
    assert np.abs(land.controls).max() <= 1
    np.testing.assert_array_equal(land.reached, land.cost <= 1e-13)
    assert_replays(land, load_problem_file(EXAMPLES / f"{name}.toml").build, range(0, 1024, 23))
    if name == "offset":
        below = land.axes["T"][:, None] < np.sqrt(3) * PI / land.axes["delta1"]
        assert not land.reached[below].any()


@pytest.mark.parametrize("analytic_guesses", [True, False])
def test_the_singular_curve_is_reached(analytic_guesses):
    offsets = np.linspace(0.3, np.sqrt(3), 24)
    land = sj.landscape(
        lambda d: selective(np.sqrt(3) * PI / d, d), d=offsets, analytic_guesses=analytic_guesses
    )
    assert land.cost.max() <= 1e-10


def test_the_seed_alone_decides_the_landscape():
    one = sj.landscape(selective, AXES, threads=1)
    many = sj.landscape(selective, threads=3, **AXES)
    np.testing.assert_array_equal(one.controls, many.controls)
    np.testing.assert_array_equal(one.cost, sj.landscape(selective, AXES, keep_pulses=False).cost)
    assert not np.array_equal(one.controls, sj.landscape(selective, AXES, seed=1).controls)


def test_one_compilation_serves_every_pass_and_size():
    with compilations() as programs:
        for points, slices in [(3, 37), (40, 37), (5, 41)]:
            sj.landscape(
                lambda T, n=slices: sj.selective_problem(PI, 1.0, T, slices=n), T=np.linspace(4, 8, points)
            )
    assert programs.count("jit(advance)") == 1


def test_a_function_that_cannot_be_traced_gives_the_same_landscape():
    def plain_python(T, delta1):
        return selective(math.fabs(T), delta1 if delta1 > 0 else 1)

    np.testing.assert_array_equal(sj.landscape(plain_python, AXES).cost, sj.landscape(selective, AXES).cost)


def test_three_axes_over_b1_weight_and_bound_with_two_controls():
    def build(scale, share, bound):
        spins = [
            sj.Spins(0.5, sj.Transfer("z", "x"), b1=[1, scale], weight=share),
            sj.Spins(2, "identity", weight=1),
        ]
        return sj.Problem(spins, 3.0, bound, slices=12, controls="xy", handedness="left")

    land = sj.landscape(build, scale=[0.9, 0.7, 0.8], share=[1, 3], bound=[0.7, 3.0])
    assert land.controls.shape == (3, 2, 2, 12, 2)
    assert_replays(land, build, range(12))


@pytest.mark.slow
@pytest.mark.parametrize("choice", [{}, {"optimizer": optax.adam(0.1), "iterations": 300}])
def test_a_band_of_many_members(choice):
    def build(T):
        return sj.Problem(
            sj.Spins(np.linspace(-1, 1, 21), sj.Rotation("y", "90 deg")), T, slices=16, controls="xy"
        )

    land = sj.landscape(build, T=[6.0, 9.0], **choice)
    assert_replays(land, build, range(2))
    assert land.cost[1] == pytest.approx(sj.grape(build(9.0), starts=8).cost, rel=0.01)


def test_a_penalised_cell_is_reached_by_its_cost_alone():
    def build(weight):
        return sj.Problem(
            sj.Spins(0, sj.Transfer("z", "-z")), 4.0, slices=4, penalties=sj.Penalties(power=weight)
        )

    land = sj.landscape(build, weight=[1e-3, 1.0], tolerance=1e-6)
    assert land.reached.tolist() == [True, False]
    assert_replays(land, build, range(2))


def test_neighbours_follow_values_not_positions():
    grid = Grid.of({"a": [3.0, 1.0, 2.0], "b": [0.0, 1.0]})
    assert grid.neighbours(np.array([0, 5])).tolist() == [[4, -1, -1, 1], [3, 1, 4, -1]]


def test_the_file_follows_the_contract_in_lab_units(tmp_path):
    text = (EXAMPLES / "offset.toml").read_text().split("[sweep]")[0].replace("= 1.0", '= "1 kHz"')
    axes = '[sweep]\nT = ["0.8 ms", "900 us"]\ndelta1 = { from = "1 kHz", to = "2 kHz", points = 3 }'
    (tmp_path / "lab.toml").write_text(text + axes)
    land = sj.landscape(tmp_path / "lab.toml", seed=7)
    sj.write_landscape(tmp_path / "lab.nc", land)
    with xarray.open_dataset(tmp_path / "lab.nc") as data:
        assert data.controls.dims == ("T", "delta1", "slice", "channel")
        units = {name: variable.attrs["units"] for name, variable in data.variables.items()}
        assert units == dict.fromkeys(units, "1") | {
            "T": "s",
            "delta1": "Hz",
            "controls": "Hz",
            "pulse_duration": "s",
        }
        assert data.delta1.values.tolist() == [1000, 1500, 2000]
        assert data.status.flag_meanings.split()[data.status.flag_values[0]] == "reached"
        assert (data.attrs["seed"], data.attrs["handedness"]) == (7, "right")
        assert json.loads(data.attrs["problem"])["pulse"]["duration"] == "T"
        cell = data.isel(T=0, delta1=0)
        pulse = sj.Pulse(float(cell.pulse_duration) / 64, 2 * PI * cell.controls.values[:, 0])
        problem = sj.selective_problem(PI, "1 kHz", "0.8 ms", "1 kHz")
        assert replay.cost(pulse, problem) == pytest.approx(float(cell.cost), abs=1e-12)
    again = sj.read_landscape(tmp_path / "lab.nc")
    np.testing.assert_allclose(again.pulse(T=8e-4, delta1=1000).x, pulse.x, rtol=1e-15)
    assert (again.theory, again.settings, again.units) == (land.theory, land.settings, land.units)


def test_a_version_1_landscape_opens_whole():
    land = sj.read_landscape(DATA / "landscape-v1.nc")
    assert (list(land.axes), land.theory["kind"], land.settings["seed"]) == (["T", "delta1"], "selective", 0)
    assert_replays(
        land, lambda T, delta1: sj.selective_problem(PI, delta1, T, slices=8), range(land.cost.size)
    )


def test_a_cut_off_landscape_is_refused(tmp_path):
    (tmp_path / "cut.nc").write_bytes((DATA / "landscape-v1.nc").read_bytes()[:-700])
    with pytest.raises(sj.InputError, match="cut off"):
        sj.read_landscape(tmp_path / "cut.nc")


@pytest.mark.parametrize(
    ("build", "axes", "words"),
    [
        (selective, {"T": [1.0], "delta": [1.0]}, "same names"),
        (selective, {"T": [1.0, -2.0, 3.0, 4.0, 5.0], "delta1": [1.0]}, "duration must be positive"),
        (selective, {"T": [np.nan], "delta1": [1.0]}, "finite"),
        (selective, {"T": [], "delta1": [1.0]}, "empty"),
        (selective, {}, "named axes"),
        (lambda cost: None, {"cost": [1.0]}, "cannot name an axis"),
        (lambda n: sj.selective_problem(1, 1, 1, slices=int(n)), {"n": [4, 8]}, "structure changes"),
        (selective, {"T": np.arange(1, 20_001), "delta1": np.arange(20_000)}, "above the limit"),
        (lambda T: sj.selective_problem(1, 1, T, slices=10**6), {"T": np.arange(1, 10**6)}, "GB of memory"),
    ],
)
def test_bad_sweeps_are_refused(build, axes, words):
    with pytest.raises(sj.InputError, match=words):
        sj.landscape(build, axes)


def test_a_sweep_leaves_jax_in_its_own_precision():
    sj.landscape(selective, T=[5.0], delta1=[1.0])
    assert jax.numpy.zeros(1).dtype == np.float32
