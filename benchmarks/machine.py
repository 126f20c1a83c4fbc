"""The hardware and the versions that a part ran on."""

import contextlib
import platform
import subprocess
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks.kernels.native import compiler
from benchmarks.processes import CAN_PIN, CHECKOUT, CORES
from spinjax.version import __version__


def describe_machine() -> dict[str, str]:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "jaxlib", "optax", "numpy", "scipy"))
    revision = _first_line("git", "describe", "--always", "--dirty", "--exclude=*")
    return {
        "Processor": f"{_processor()}, {len(CORES)} cores{'' if CAN_PIN else ', which cannot be pinned'}",
        "Memory": f"{psutil.virtual_memory().total / 2**30:.0f} GiB",
        "System": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "spinjax": f"{__version__} ({revision or 'no revision'}); {libraries}",
        "C compiler": _first_line(compiler() or "cc", "--version") or "none",
    }


def _processor() -> str:
    facts = {}
    with contextlib.suppress(OSError):
        pairs = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
        facts = {key.strip(): value.strip() for key, _, value in pairs}
    vectors = [name for name in ("avx512f", "avx2") if name in facts.get("flags", "").split()][:1]
    family = [f"family {facts['cpu family']}"] if "cpu family" in facts else []
    return ", ".join(
        [facts.get("model name") or platform.processor() or platform.machine(), *family, *vectors]
    )


def _first_line(*command: str) -> str:
    with contextlib.suppress(OSError):
        return subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True).stdout.partition("\n")[0]
    return ""
