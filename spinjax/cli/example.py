"""`spinjax example`."""

from importlib.resources import files
from typing import Annotated

import typer

from spinjax.cli.common import say, say_table
from spinjax.errors import InputError, nearest_hint


def example(
    name: Annotated[str, typer.Argument(help="Which one. --list names them.")] = "selective",
    list_all: Annotated[bool, typer.Option("--list", help="Name and describe every example.")] = False,
) -> None:
    """Print a problem file to start from."""
    if list_all:
        say_table(
            ["name", "problem"],
            [[each, example_text(each).split("\n")[0].lstrip("# ")] for each in example_names()],
        )
    else:
        say(example_text(name).rstrip())


def example_names() -> list[str]:
    entries = (files("spinjax") / "examples").iterdir()
    return sorted(entry.name.removesuffix(".toml") for entry in entries if entry.name.endswith(".toml"))


def example_text(name: str) -> str:
    stem = name.lower().removesuffix(".toml")
    if stem not in example_names():
        raise InputError(f"there is no example '{name}'. {nearest_hint(stem, example_names())}")
    return (files("spinjax") / "examples" / f"{stem}.toml").read_text(encoding="utf-8")
