"""What the commands share. Like every module in `cli`, it must import without loading JAX."""

import sys
from collections.abc import Iterable, Sequence


def say(text: str) -> None:
    """Print a result, on stdout."""
    print(text, flush=True)


def note(text: str) -> None:
    """Print progress or a remark, on stderr."""
    print(text, file=sys.stderr, flush=True)


def say_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print aligned columns. Nothing is wrapped or cut, so scripts can read them too."""
    lines = [header, *rows]
    widths = [max(len(cell) for cell in column) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
