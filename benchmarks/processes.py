"""Contestants and commands in processes of their own, pinned to their cores before anything loads."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

CHECKOUT = Path(__file__).resolve().parents[1]
CAN_PIN = hasattr(os, "sched_setaffinity")
CORES = sorted(os.sched_getaffinity(0)) if CAN_PIN else list(range(os.cpu_count() or 1))

_HUNG_AFTER = 900.0
_ONE_THREAD = ("OPENBLAS", "OMP", "MKL", "NUMBA", "RAYON")
# Settings that hold a library below its best, or change what is compiled and cached.
_DROPPED = (
    "OPENBLAS_CORETYPE",
    "OPENBLAS_L2_SIZE",
    "XLA_FLAGS",
    "JAX_",
    "SPINJAX_",
    "OPTIMALCONTROL_",
    "PYTHONDONTWRITEBYTECODE",
)


class ProcessError(Exception):
    """A contestant or a command failed. The text is what it wrote."""


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int


class Remote:
    """An object in a worker process, made by `factory` ("module:name"), on this many `cores` or all."""

    def __init__(
        self,
        factory: str,
        *arguments: Any,
        cores: int | None,
        variables: Mapping[str, str],
        python: Path | str = sys.executable,
    ) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        command = [python, "-m", "benchmarks.worker"]
        self._process = _start(command, cores, variables, subprocess.PIPE, self._log)
        try:
            self.call(factory, *arguments)
        except BaseException:
            self.close()
            raise

    def call(self, method: str, /, *arguments: Any, **options: Any) -> Any:
        try:
            with _watched(self._process):
                pickle.dump((method, arguments, options), self._process.stdin)
                self._process.stdin.flush()
                succeeded, answer = pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError):
            raise ProcessError(_ending(self._log, self._process.wait())) from None
        if not succeeded:
            raise ProcessError(answer)
        return answer

    def close(self) -> None:
        with self._process, self._log:
            self._process.kill()

    def __enter__(self) -> "Remote":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def run_python(arguments: Sequence[Any], *, cores: int | None, variables: Mapping[str, str]) -> Usage:
    """The wall time and peak memory of one fresh interpreter."""
    with tempfile.TemporaryFile() as log:
        began = time.perf_counter()
        process = _start([sys.executable, *arguments], cores, variables, subprocess.DEVNULL, log)
        with _watched(process):
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        seconds = time.perf_counter() - began
        if process.returncode:
            raise ProcessError(_ending(log, process.returncode))
    return Usage(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))


def _start(
    command: Sequence[Any], cores: int | None, variables: Mapping[str, str], pipes: int, log: IO[bytes]
) -> subprocess.Popen:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_DROPPED)}
    environment |= {f"{library}_NUM_THREADS": "1" for library in _ONE_THREAD}
    return subprocess.Popen(
        [str(word) for word in command],
        cwd=CHECKOUT,
        env=environment | {"MPLBACKEND": "Agg", **variables},
        stdin=pipes,
        stdout=pipes,
        stderr=log,
        preexec_fn=(lambda: os.sched_setaffinity(0, CORES[-cores:])) if cores and CAN_PIN else None,
    )


@contextmanager
def _watched(process: subprocess.Popen) -> Iterator[None]:
    """Kills the process if it hangs, or if the suite is interrupted while it waits."""
    timer = threading.Timer(_HUNG_AFTER, process.kill)
    timer.start()
    try:
        yield
    except KeyboardInterrupt:
        process.kill()
        raise
    finally:
        timer.cancel()
        timer.join()


def _ending(log: IO[bytes], status: int) -> str:
    log.seek(0)
    return f"{log.read().decode(errors='replace').rstrip()} (exit status {status})"
