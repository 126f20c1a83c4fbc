"""What a command sets up before it computes. None of it happens on `import spinjax`."""

import contextlib
import hashlib
import os
import platform
import signal
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from spinjax.errors import InputError
from spinjax.io.files import check_writable

Seed = Annotated[
    int | None, typer.Option(metavar="N", help="Fixes the random starts. Default: the file's, or 0.")
]
Device = Annotated[
    str | None, typer.Option(metavar="cpu|gpu", help="Where to compute. Default: a GPU if JAX finds one.")
]
PrecisionName = Annotated[
    str | None,
    typer.Option(
        "--precision",
        metavar="double|mixed|single",
        help="'mixed' searches in float32 and polishes in float64.",
    ),
]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Do not use the compilation cache.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
TimeLimit = Annotated[
    str | None, typer.Option(metavar="SECONDS", help="Stop after this long, and keep the best pulse so far.")
]


def cache_folder() -> Path | None:
    """Where compiled programs are kept, or None if that is switched off."""
    if os.environ.get("SPINJAX_NO_CACHE", "") not in ("", "0"):
        return None
    from platformdirs import user_cache_path

    return Path(os.environ.get("SPINJAX_CACHE_DIR") or user_cache_path("spinjax"))


def use_compilation_cache(*, disabled: bool = False) -> None:
    """Let repeat runs skip compilation. A cache that cannot be written is only a slower start."""
    folder = None if disabled else cache_folder()
    if folder is None:
        return
    folder /= _processor()
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    if not os.access(folder, os.W_OK):
        return
    import jax

    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _processor() -> str:
    """Tells kinds of CPU apart, since a cluster's nodes can share one home folder."""
    features = ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:8]}"


def picture_beside(output: Path, suffix: str, *inputs: Path | None) -> Path:
    """Check that a result and its picture can be written without loss, and name the picture."""
    if not output.name or output.suffix.lower() in (".png", ".toml"):
        raise InputError(f"cannot write the result to {output}. Give a name that ends in {suffix}.")
    picture = output.with_suffix(".png") if output.suffix.lower() == suffix else Path(f"{output}.png")
    for path in (output, picture):
        check_writable(path)
        if any(source and source.resolve() == path.resolve() for source in inputs):
            raise InputError(f"{path} is also an input, and would be lost. Choose another output.")
    return picture


@contextlib.contextmanager
def terminating_like_interrupt() -> Iterator[None]:
    """Treat SIGTERM, which a queue sends at its time limit, like Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
