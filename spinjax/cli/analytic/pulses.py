"""The subcommands that give closed-form pulses and curves."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import spinjax.theory as theory  # `from spinjax import theory` would load JAX
from spinjax.cli.analytic.options import (
    Angle,
    Bound,
    Branch,
    Offset,
    Output,
    as_branch,
    option,
    write_if_asked,
)
from spinjax.cli.common import note, say, say_table
from spinjax.model.pulse import Pulse
from spinjax.model.units import format_frequency, format_time
from spinjax.model.values import as_count
from spinjax.theory.arguments import in_common_units
from spinjax.theory.selective import BRANCHES


def singular(
    angle: Angle, offset: Offset, max_amplitude: Bound = "1", branch: Branch = "direct", output: Output = None
) -> None:
    """The constant selective pulse."""
    pulse = theory.singular_pulse(angle, offset, max_amplitude, as_branch(branch))
    _deliver(pulse, output)
    shortest = theory.shortest_full_turn_time(angle, offset, max_amplitude)
    if shortest < pulse.duration * (1 - 1e-9):
        note(f"'spinjax analytic full-turn' gives a shorter pulse: {format_time(shortest, pulse.time_unit)}")


def threshold(angle: Angle, max_amplitude: Bound = "1") -> None:
    """The largest offset for a constant selective pulse."""
    unit = in_common_units(max_amplitude=max_amplitude)[1]
    limits = [theory.threshold_offset(angle, max_amplitude, as_branch(branch)) for branch in BRANCHES]
    say_table(
        ["branch", "threshold"],
        zip(BRANCHES, [format_frequency(limit, unit) for limit in limits], strict=True),
    )


def full_turn(
    angle: Angle,
    offset: Offset,
    max_amplitude: Bound = "1",
    positive: Annotated[int | None, option("Choose a member: its bang turns at +max.", "N")] = None,
    negative: Annotated[int | None, option("Choose a member: its bang turns at −max.", "N")] = None,
    branch: Annotated[
        str | None, option("Choose a member: 'direct' or 'reverse' singular turn.", "NAME")
    ] = None,
    output: Output = None,
) -> None:
    """The shortest known selective pulse, or another of its family."""
    if positive is None and negative is None and branch is None:
        pulse = theory.shortest_full_turn_pulse(angle, offset, max_amplitude)
    else:
        turns = {"positive": positive or 0, "negative": negative or 0}
        pulse = theory.full_turn_pulse(
            angle, offset, max_amplitude, **turns, branch=as_branch(branch or "direct")
        )
    _deliver(pulse, output)


def bang(
    angle: Angle,
    n: Annotated[int, option("The pulse grows with n/k.", "N", "-n", "--n")],
    k: Annotated[int, option("The identity offset grows with k.", "K", "-k", "--k")],
    switches: Annotated[int, option("1 or 2.", "N")] = 2,
    alpha: Annotated[float, option("The first bang's length over the last one's.", "RATIO")] = 1.0,
    max_amplitude: Bound = "1",
    branch: Branch = "direct",
    output: Output = None,
) -> None:
    """A one- or two-switch pulse, and its identity offset."""
    pulse = theory.bang_pulse(
        angle, n, k, max_amplitude, switches=switches, alpha=alpha, branch=as_branch(branch)
    )
    offset = theory.identity_offset(angle, n, k, max_amplitude, switches=switches, branch=as_branch(branch))
    _deliver(pulse, output)
    say(f"identity offset: {format_frequency(offset, pulse.time_unit)}")


def composite(
    name: Annotated[str, typer.Argument(metavar="NAME", help=", ".join(theory.COMPOSITE_NAMES))],
    angle: Angle = "180 deg",
    max_amplitude: Bound = "1",
    phase: Annotated[str, option("Where the rotation's axis lies, from x towards y.", "ANGLE")] = "0",
    output: Output = None,
) -> None:
    """A named composite pulse."""
    _deliver(theory.composite_pulse(name, angle, max_amplitude, phase=phase), output)


def extremal(
    adjoint: Annotated[
        tuple[float, float, float, float, float, float],
        option("l(0) of the resonant spin, then of the offset spin.", "X Y Z X Y Z"),
    ],
    offset: Annotated[str, option("The second spin's offset.", "FREQUENCY")],
    duration: Annotated[str, option("How long to follow the extremal.", "TIME")],
    max_amplitude: Bound = "1",
    output: Output = None,
) -> None:
    """The bang-bang extremal that starts from a given adjoint."""
    _deliver(theory.regular_extremal([adjoint[:3], adjoint[3:]], offset, duration, max_amplitude), output)


def curves(
    angle: Angle,
    offset: Annotated[str, option("The outer offset Δ2.", "FREQUENCY")],
    inner_offset: Annotated[str | None, option("Δ1, for the five-spin bound.", "FREQUENCY")] = None,
    max_amplitude: Bound = "1",
    count: Annotated[int, option("How many curves of each kind.", "N")] = 3,
) -> None:
    """The guide curves of the four- and five-spin landscapes."""
    inner = {} if inner_offset is None else {"inner_offset": inner_offset}
    unit = in_common_units(offset=offset, max_amplitude=max_amplitude, **inner)[1]
    orders = range(1, as_count(count, "count", 1, 1000) + 1)
    times = {f"bang turns, {n}": theory.bang_turns_time(offset, n, max_amplitude) for n in orders}
    times |= {f"singular turns, {n}": theory.singular_time(angle, offset, turns=n) for n in orders}
    for n, sign in ((n, sign) for n in orders for sign in (-1, 1)):
        times[f"phase switch, {4 * n + sign} pi"] = theory.phase_switch_time(offset, n, sign)
    if inner:
        times["five-spin bound"] = theory.five_spin_time(angle, inner_offset, offset)
    say_table(["curve", "duration"], [(name, format_time(time, unit)) for name, time in times.items()])


def _deliver(pulse: Pulse, output: Path | None) -> None:
    write_if_asked(pulse, output)
    unit = pulse.time_unit
    rows = [
        (format_time(time, unit), format_frequency(field, unit), f"{phase + 0.0:.6g}", f"{flip:.6g}")
        for time, field, phase, flip in zip(
            pulse.durations,
            pulse.amplitude,
            np.degrees(pulse.phase),
            np.degrees(pulse.amplitude * pulse.durations),
            strict=True,
        )
    ]
    say_table(["length", "amplitude", "phase/deg", "flip/deg"], rows)
    say(f"duration: {format_time(pulse.duration, unit)}")
