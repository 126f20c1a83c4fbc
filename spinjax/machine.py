"""The devices, cores and memory at hand. Loads JAX only when it must."""

import contextlib
import ctypes
import math
import os
import sys
from collections.abc import Iterator
from typing import Any

from spinjax import cgroups
from spinjax.errors import InputError
from spinjax.forks import refuse_forked
from spinjax.model.values import as_choice


def usable_cores() -> int:
    """The cores that this process may run on, which a queue may limit to fewer than the machine has."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(math.ceil(min(cores, cgroups.cpu_quota())), 1)


def usable_memory() -> int:
    """The bytes of main memory that are free to this process."""
    import psutil

    limits = [psutil.virtual_memory().available, cgroups.free_memory()]
    # Some queues cap the address space, as `ulimit -v` does.
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        limits.append(max(cap - psutil.Process().memory_info().vms, 0))
    return int(min(limits))


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that cannot fit."""
    if needed > 2**28 and needed > (free := usable_memory()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {remedy}"
        )


def release_freed_memory() -> None:
    """glibc keeps the gaps that freed arrays leave in each thread's heap, until it is asked for them."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def local_devices(kind: str | None = None) -> list[Any]:
    """Every local device of this kind ("cpu" or "gpu"), or of JAX's default kind."""
    import jax

    refuse_forked()
    kind = None if kind is None else as_choice(kind, "device", ("cpu", "gpu"))
    try:
        return list(jax.local_devices(backend=kind))
    except RuntimeError:
        remedy = "Install spinjax with its 'cuda' or 'cuda12' extra and check the driver, or use the CPU."
        raise InputError(
            f"JAX finds no {(kind or 'usable').upper()} device. "
            f"{remedy if kind == 'gpu' else 'Check JAX_PLATFORMS.'}"
        ) from None


def names_cpu(kind: str | None) -> bool:
    return kind is not None and as_choice(kind, "device", ("cpu", "gpu")) == "cpu"


def on_device(kind: str | None) -> contextlib.AbstractContextManager[Any]:
    """Keeps this thread's own computations off the GPU, if the CPU is asked for."""
    import jax

    return jax.default_device(local_devices("cpu")[0]) if names_cpu(kind) else contextlib.nullcontext()


@contextlib.contextmanager
def solver_config() -> Iterator[None]:
    """The JAX settings that the solver is written for, in this thread, whatever the process has chosen."""
    import jax

    refuse_forked()
    with (
        jax.enable_x64(),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield
