"""Progress on stderr: a bar on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Takes the share of the work that is done, and a few words on where it stands.
Report = Callable[[float, str], None]

_SECONDS_BETWEEN_LINES = 2.0


@contextmanager
def reporting(shown: bool) -> Iterator[Report]:
    """A function that reports progress, or ignores it."""
    if not shown:
        yield lambda share, text: None
    elif sys.stderr.isatty():
        with _bar() as report:
            yield report
    else:
        yield _Lines()


class _Clock:
    """Estimates the time left from the pace since the first report, which leaves out compilation."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None

    def remaining(self, share: float) -> str:
        now = time.monotonic()
        if self._first is None and share > 0:
            self._first = (now, share)
        if self._first is None or share <= self._first[1]:
            return "estimating the time left"
        seconds = round((now - self._first[0]) * (1 - share) / (share - self._first[1]))
        return f"about {seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02} left"


class _Lines:
    def __init__(self) -> None:
        self._clock, self._due, self._interval = _Clock(), 0.0, _SECONDS_BETWEEN_LINES

    def __call__(self, share: float, text: str) -> None:
        remaining = self._clock.remaining(share)
        if time.monotonic() >= self._due:
            # Lines thin out, so that a day's run does not flood its log.
            self._due, self._interval = time.monotonic() + self._interval, min(1.1 * self._interval, 60)
            print(f"{share:4.0%}  {text}, {remaining}", file=sys.stderr, flush=True)


@contextmanager
def _bar() -> Iterator[Report]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    clock = _Clock()
    columns = (BarColumn(bar_width=20), TaskProgressColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=1.0)
        yield lambda share, text: bar.update(
            task, completed=share, description=f"{text}, {clock.remaining(share)}"
        )
