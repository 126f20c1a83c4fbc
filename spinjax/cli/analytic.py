"""spinjax analytic: closed-form pulses, robustness measures and the PMP check."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import spinjax.theory as theory  # `from spinjax import theory` would load JAX
from spinjax.cli.common import note, say, say_table
from spinjax.cli.pulse_options import Amplitude, Columns, Duration, Event, InputFormat
from spinjax.errors import InputError
from spinjax.io.files import check_writable
from spinjax.model.pulse import Pulse
from spinjax.model.units import format_frequency, format_time, parse_as
from spinjax.model.values import as_choice, as_count
from spinjax.theory.arguments import for_pulse, in_common_units
from spinjax.theory.pmp import THRESHOLD
from spinjax.theory.robustness import PARAMETERS
from spinjax.theory.selective import BRANCHES

app = typer.Typer(
    help="Closed-form pulses, robustness measures and the PMP check.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


def _option(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar)


Angle = Annotated[
    str, _option("The rotation about x on resonance, such as 'pi/2' or '90 deg'.", "ANGLE", "--angle")
]
Offset = Annotated[
    str, _option("The offset that must see the identity, such as '1.5' or '2 kHz'.", "FREQUENCY")
]
Bound = Annotated[str, _option("The bound on the field, such as '10 kHz'.", "FREQUENCY")]
Branch = Annotated[str, _option("'direct', or 'reverse' for the area angle − 2π.", "NAME")]
Output = Annotated[Path | None, _option("Write the pulse to this file.", "FILE", "--output", "-o")]
PulseFile = Annotated[Path, typer.Argument(metavar="PULSE", help="A pulse file in any format.")]


@app.command()
def singular(
    angle: Angle, offset: Offset, max_amplitude: Bound = "1", branch: Branch = "direct", output: Output = None
) -> None:
    """The constant selective pulse."""
    pulse = theory.singular_pulse(angle, offset, max_amplitude, _branch(branch))
    _deliver(pulse, output)
    shortest = theory.shortest_full_turn_time(angle, offset, max_amplitude)
    if shortest < pulse.duration * (1 - 1e-9):
        note(f"'spinjax analytic full-turn' gives a shorter pulse: {format_time(shortest, pulse.time_unit)}")


@app.command()
def threshold(angle: Angle, max_amplitude: Bound = "1") -> None:
    """The largest offset for a constant selective pulse."""
    unit = in_common_units(max_amplitude=max_amplitude)[1]
    limits = [theory.threshold_offset(angle, max_amplitude, _branch(branch)) for branch in BRANCHES]
    say_table(
        ["branch", "threshold"],
        zip(BRANCHES, [format_frequency(limit, unit) for limit in limits], strict=True),
    )


@app.command()
def full_turn(
    angle: Angle,
    offset: Offset,
    max_amplitude: Bound = "1",
    positive: Annotated[int | None, _option("Choose a member: its bang turns at +max.", "N")] = None,
    negative: Annotated[int | None, _option("Choose a member: its bang turns at −max.", "N")] = None,
    branch: Annotated[
        str | None, _option("Choose a member: 'direct' or 'reverse' singular turn.", "NAME")
    ] = None,
    output: Output = None,
) -> None:
    """The shortest known selective pulse, or another of its family."""
    if positive is None and negative is None and branch is None:
        pulse = theory.shortest_full_turn_pulse(angle, offset, max_amplitude)
    else:
        turns = {"positive": positive or 0, "negative": negative or 0}
        pulse = theory.full_turn_pulse(
            angle, offset, max_amplitude, **turns, branch=_branch(branch or "direct")
        )
    _deliver(pulse, output)


@app.command()
def bang(
    angle: Angle,
    n: Annotated[int, _option("The pulse grows with n/k.", "N", "-n", "--n")],
    k: Annotated[int, _option("The identity offset grows with k.", "K", "-k", "--k")],
    switches: Annotated[int, _option("1 or 2.", "N")] = 2,
    alpha: Annotated[float, _option("The first bang's length over the last one's.", "RATIO")] = 1.0,
    max_amplitude: Bound = "1",
    branch: Branch = "direct",
    output: Output = None,
) -> None:
    """A one- or two-switch pulse, and its identity offset."""
    pulse = theory.bang_pulse(
        angle, n, k, max_amplitude, switches=switches, alpha=alpha, branch=_branch(branch)
    )
    offset = theory.identity_offset(angle, n, k, max_amplitude, switches=switches, branch=_branch(branch))
    _deliver(pulse, output)
    say(f"identity offset: {format_frequency(offset, pulse.time_unit)}")


@app.command()
def composite(
    name: Annotated[str, typer.Argument(metavar="NAME", help=", ".join(theory.COMPOSITE_NAMES))],
    angle: Angle = "180 deg",
    max_amplitude: Bound = "1",
    phase: Annotated[str, _option("Where the rotation's axis lies, from x towards y.", "ANGLE")] = "0",
    output: Output = None,
) -> None:
    """A named composite pulse."""
    _deliver(theory.composite_pulse(name, angle, max_amplitude, phase=phase), output)


@app.command()
def extremal(
    adjoint: Annotated[
        tuple[float, float, float, float, float, float],
        _option("l(0) of the resonant spin, then of the offset spin.", "X Y Z X Y Z"),
    ],
    offset: Annotated[str, _option("The second spin's offset.", "FREQUENCY")],
    duration: Annotated[str, _option("How long to follow the extremal.", "TIME")],
    max_amplitude: Bound = "1",
    output: Output = None,
) -> None:
    """The bang-bang extremal that starts from a given adjoint."""
    _deliver(theory.regular_extremal([adjoint[:3], adjoint[3:]], offset, duration, max_amplitude), output)


@app.command()
def curves(
    angle: Angle,
    offset: Annotated[str, _option("The outer offset Δ2.", "FREQUENCY")],
    inner_offset: Annotated[str | None, _option("Δ1, for the five-spin bound.", "FREQUENCY")] = None,
    max_amplitude: Bound = "1",
    count: Annotated[int, _option("How many curves of each kind.", "N")] = 3,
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


@app.command()
def rank(
    angle: Angle,
    width: Annotated[str, _option("F is measured at offsets from 0 to this one.", "FREQUENCY")],
    max_amplitude: Bound = "1",
    by: Annotated[str, _option("'mean', 'worst' or 'curvature'.", "MEASURE")] = "mean",
    max_n: Annotated[int, _option("The largest n.", "N")] = 6,
    alpha: Annotated[
        list[float] | None, _option("A ratio t1/t3 to try. Repeat it for more.", "RATIO")
    ] = None,
    branch: Branch = "direct",
    top: Annotated[int, _option("How many rows to print.", "N")] = 10,
    output: Annotated[
        Path | None, _option("Write the best pulse to this file.", "FILE", "--output", "-o")
    ] = None,
) -> None:
    """The one- and two-switch pulses, the most robust first."""
    top = as_count(top, "top", 1)
    if output is not None:
        check_writable(output)
    options: dict[str, Any] = {"by": by, "max_n": max_n, "branch": branch} | (
        {"alphas": alpha} if alpha else {}
    )
    ranked = theory.rank_bang_pulses(angle, width, max_amplitude, **options)[:top]
    _write(ranked[0].pulse, output)
    unit = ranked[0].pulse.time_unit
    rows = [
        [
            *(f"{number:g}" for number in (row.switches, row.n, row.k, row.alpha)),
            format_time(row.pulse.duration, unit),
            format_frequency(row.identity_offset, unit),
            *(f"{measure:.5g}" for measure in (row.curvature, row.mean, row.worst)),
        ]
        for row in ranked
    ]
    say_table(
        ["switches", "n", "k", "alpha", "duration", "identity offset", "curvature", "mean F", "worst F"], rows
    )


@app.command()
def robustness(
    pulse_file: PulseFile,
    angle: Angle,
    parameter: Annotated[str, _option("'offset' or 'b1'.", "NAME")] = "offset",
    order: Annotated[int, _option("The highest derivative.", "N")] = 2,
    width: Annotated[
        str | None, _option("Also give mean and worst F within ± this, such as '0.1'.", "VALUE")
    ] = None,
    duration: Duration = None,
    amplitude: Amplitude = None,
    input_format: InputFormat = None,
    columns: Columns = None,
    event: Event = None,
) -> None:
    """Derivatives, mean and worst of F = ‖R − R*‖² near resonance."""
    from spinjax.io.pulse_files import load_pulse

    varied = as_choice(parameter, "parameter", PARAMETERS)
    pulse = load_pulse(
        pulse_file, duration=duration, amplitude=amplitude, format=input_format, columns=columns, event=event
    )
    lines = []
    if width is not None:
        centre, half = (
            (1, parse_as(width, "width").value) if varied == "b1" else (0, for_pulse(pulse, width, "width"))
        )
        if half <= 0:
            raise InputError(f"width must be positive, got '{width}'.")
        nearby = theory.deviation_on_interval(pulse, angle, centre - half, centre + half, varied)
        lines = [f"mean F: {nearby.mean:.6g}", f"worst F: {nearby.worst:.6g}"]
    values = theory.deviation_derivatives(pulse, angle, order, varied)
    name = "b1" if varied == "b1" else "offset in rad/s" if pulse.time_unit == "s" else "offset"
    say_table(
        ["order", f"derivative of F by {name}"], [(str(n), f"{value:.6g}") for n, value in enumerate(values)]
    )
    for line in lines:
        say(line)


@app.command()
def check(
    pulse_file: PulseFile,
    problem_file: Annotated[Path, _option("The spins, their targets and the bound.", "FILE", "--problem")],
    threshold: Annotated[float, _option("The largest residual that passes.", "NUMBER")] = THRESHOLD,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    duration: Duration = None,
    amplitude: Amplitude = None,
    input_format: InputFormat = None,
    columns: Columns = None,
    event: Event = None,
) -> None:
    """Test Pontryagin's necessary condition for minimum time."""
    from spinjax.io.problem_file import read_problem
    from spinjax.io.pulse_files import load_pulse

    problem = read_problem(problem_file)
    pulse = load_pulse(
        pulse_file,
        duration=duration,
        amplitude=amplitude,
        format=input_format,
        columns=columns,
        event=event,
        fallback=problem,
    )
    result = theory.check_pmp(pulse, problem, threshold=threshold)

    from spinjax.model.response import exact_cost

    error = exact_cost(pulse, problem)
    if as_json:
        names = ("passed", "conclusive", "threshold", "structure")
        record = {name: getattr(result, name) for name in names} | {
            "arcs": [arc._asdict() for arc in result.arcs]
        }
        say(
            json.dumps(
                record
                | {"residual": result.residual if math.isfinite(result.residual) else None, "cost": error}
            )
        )
        return
    times = [(arc.kind, *(format_time(time, pulse.time_unit) for time in arc[1:])) for arc in result.arcs]
    say_table(["arc", "from", "to"], times)
    say(f"cost: {error:.3g}")
    say(f"residual: {result.residual:.2g} (threshold {result.threshold:g})")
    if not result.passed:
        say("failed: the pulse is not a minimum-time extremal")
    elif result.conclusive:
        say("passed: the pulse is an extremal, which is necessary for minimum time but not sufficient")
    else:
        say("inconclusive: a distorted pulse passes too")


def _branch(name: str) -> Any:
    return as_choice(name, "branch", BRANCHES)


def _write(pulse: Pulse, output: Path | None) -> None:
    if output is not None:
        from spinjax.io.pulse_files import write_pulse

        write_pulse(output, pulse)
        note(f"wrote {output}")


def _deliver(pulse: Pulse, output: Path | None) -> None:
    _write(pulse, output)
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
