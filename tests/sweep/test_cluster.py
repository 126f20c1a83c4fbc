import gc
import os
import signal
from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pytest

import spinjax as sj
from spinjax.solve import cluster
from spinjax.sweep.cells import Cells
from tests.support.paths import EXAMPLES

distributed = pytest.importorskip("distributed")

pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    folder = str(tmp_path_factory.mktemp("workers"))
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=folder, scheduler_kwargs=scheduler, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_cluster_gives_the_local_landscape(client, cli):
    assert cli("landscape", EXAMPLES / "offset.toml", "--scheduler", client.scheduler.address).status == 0
    remote, local = sj.read_landscape("landscape.nc"), sj.landscape(EXAMPLES / "offset.toml")
    np.testing.assert_array_equal(remote.cost, local.cost)
    np.testing.assert_array_equal(remote.controls, local.controls)


@pytest.mark.slow
def test_a_finished_sweep_leaves_nothing_on_the_workers(client):
    def held():
        import jax

        gc.collect()
        kinds = {type(item).__name__ for item in gc.get_objects()} & {"Block", "Pool", "Program", "Compiler"}
        programs = jax.devices()[0].client.live_executables()
        return sorted(kinds), sum("advance" in program.hlo_modules()[0].name for program in programs)

    assert sj.landscape(EXAMPLES / "offset.toml", client=client).finished
    assert list(client.run(held).values()) == [([], 0), ([], 0)]


@pytest.mark.slow
def test_a_cluster_gives_the_local_curve(client):
    def curve(**options):
        return sj.shortest(lambda d: sj.selective_problem(np.pi, d, 12), d=[1, 2.5], starts=8, **options)

    remote, local = curve(client=client), curve()
    assert remote.reached.all()
    np.testing.assert_array_equal(remote.pulse_duration, local.pulse_duration)
    np.testing.assert_array_equal(remote.controls, local.controls)


def test_a_worker_with_another_jax_is_refused(client, cli, monkeypatch):
    monkeypatch.setattr(cluster, "_SOFTWARE", "spinjax 0.1.0 with JAX 0.4.0")
    run = cli("landscape", EXAMPLES / "offset.toml", "--scheduler", client.scheduler.address)
    assert (run.status, run.err.count("\n")) == (3, 1)
    assert "with JAX 0.4.0. Install the same on all. Nothing is saved yet." in run.err


@pytest.mark.slow
def test_a_worker_that_is_killed_changes_nothing(client, monkeypatch):
    def sweep(**options):
        axes = {"T": np.linspace(1, 14, 64), "delta1": np.linspace(0.3, 4, 64)}
        return sj.landscape(lambda T, delta1: sj.selective_problem(np.pi, delta1, T), axes, **options)

    local, enter = sweep(), Cells.enter
    pids, killed = client.run(os.getpid), []

    def kill_a_busy_worker(self, piece):
        enter(self, piece)
        busy = [address for address, tasks in client.processing().items() if tasks]
        if busy and not killed:
            killed.append(busy[0])
            os.kill(pids[busy[0]], signal.SIGKILL)

    monkeypatch.setattr(Cells, "enter", kill_a_busy_worker)
    remote = sweep(client=client)
    assert killed
    assert killed[0] not in client.nthreads()
    np.testing.assert_array_equal(remote.controls, local.controls)


def test_what_is_not_a_client_is_refused():
    with pytest.raises(sj.InputError, match="Dask Client"):
        sj.landscape(EXAMPLES / "offset.toml", client=8786)


@pytest.mark.filterwarnings("default::spinjax.SpinjaxWarning")
def test_a_cluster_without_workers_says_so_and_keeps_the_time_limit(cli):
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with distributed.LocalCluster(n_workers=0, **options) as empty:
        run = cli(
            "landscape", EXAMPLES / "offset.toml", "--scheduler", empty.scheduler_address, "--time-limit", 0.5
        )
        closed = distributed.Client(empty)
    closed.close()
    waiting, failure = run.err.splitlines()
    assert (run.status, "Waiting for one" in waiting, "no worker answered" in failure) == (3, True, True)
    with pytest.raises(sj.InputError, match=r"the cluster has closed.*Nothing is saved, since"):
        sj.landscape(EXAMPLES / "offset.toml", client=closed)


class FailingClient:
    """Does its first jobs in this process, and then fails as Dask does."""

    status = "running"

    def __init__(self, jobs, failure):
        self.jobs, self.failure = jobs, failure

    def get_executor(self, **_):
        return SimpleNamespace(submit=self.submit, shutdown=lambda wait: None)

    def nthreads(self):
        return {"worker": 1}

    def submit(self, job):
        self.jobs, future = self.jobs - 1, Future()
        if self.jobs >= 0:
            future.set_result(job())
        elif self.failure is None:
            self.status = "closed"
        else:
            future.set_exception(self.failure)
        return future


@pytest.mark.parametrize(
    ("failure", "words"),
    [
        (distributed.KilledWorker("block", SimpleNamespace(address="worker"), 3), "workers keep dying"),
        (RuntimeError("Error during deserialization of the task graph. This\nfrequently"), "the scheduler"),
        (ModuleNotFoundError("No module named 'spinjax'"), "No module named 'spinjax'"),
        (None, "the cluster has closed"),
    ],
)
def test_a_failure_is_one_line_that_says_what_is_saved(tmp_path, failure, words):
    def sweep(**options):
        return sj.landscape(EXAMPLES / "offset.toml", **options)

    with pytest.raises(sj.InputError, match=f"^.*{words}.* Nothing is saved yet.$"):
        sweep(client=FailingClient(0, failure), checkpoint=tmp_path)
    sweep(checkpoint=tmp_path)
    max(tmp_path.glob("pass-000*")).unlink()
    with pytest.raises(sj.InputError, match=f"^.*{words}.* Finished work is saved in {tmp_path},.*$"):
        sweep(client=FailingClient(1, failure), checkpoint=tmp_path)
