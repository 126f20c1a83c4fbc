"""Plain tables: CSV with named columns, and x/y/dt tables."""

import math
from dataclasses import replace

import numpy as np

from spinjax.errors import InputError
from spinjax.io.formats import notes, table
from spinjax.io.formats.columns import (
    Column,
    find_header,
    parse_column,
    parse_columns,
    role_of,
    with_default_unit,
)
from spinjax.io.formats.shape import Header, Shape, Source, Stated, file_fields, from_polar, plain_title
from spinjax.model.pulse import Pulse
from spinjax.model.units import TAU

XYT_COLUMNS = "x[Hz],y[Hz],dt[s]"
COLUMNS_HINT = (
    "Name the columns, such as --columns 'x[Hz],y[Hz],dt[s]' or --columns 'amplitude[%],phase[deg]'."
)


def looks_like_xyt(numbers: np.ndarray) -> bool:
    """Whether a table without a header has a third column that could be slice durations in seconds."""
    if numbers.shape[1] != 3 or not 0 < numbers[:, 2].min() <= numbers[:, 2].max() < 0.1:
        return False
    is_time_axis = len(numbers) > 3 and np.all(np.diff(numbers[:, 2]) > 0)
    return bool(not is_time_axis and np.abs(numbers[:, :2]).max() > 1)


def read_xyt(source: Source) -> Shape:
    return read(source, None if find_header(source) else XYT_COLUMNS)


def read(source: Source, default_columns: str | None = None) -> Shape:
    header = find_header(source)
    rows = table.split_rows(source.lines())
    rows = [row for row in rows if row.line > header.line] if header else table.without_titles(source, rows)
    named = source.columns or default_columns
    if not named and not header:
        raise source.error(f"the table has no header row that names its columns. {COLUMNS_HINT}")
    labels = header.cells if header else []
    try:
        columns = parse_columns(named) if named else [parse_column(label) for label in labels]
    except InputError as error:
        raise source.error(str(error), None if named or not header else header.line) from None
    _check_roles(source, [column.role for column in columns if column])
    numbers = table.to_numbers(source, rows, [column and column.role for column in columns])
    table.check_complete(source, len(rows))
    values = {column.role: numbers[:, index] for index, column in enumerate(columns) if column}
    if not named and (ignored := [label for label in labels if label and not role_of(label)]):
        source.warn(f"the columns {ignored} are ignored. If they are part of the pulse, give --columns.")
    if "detuning" in values:
        refuse_detuning(source, values["detuning"], [row.line for row in rows])
    shape = _shape(source, {column.role: column for column in columns if column}, values, rows)
    title, remarks = table.title_and_remarks(source)
    return replace(
        shape,
        duration=shape.duration or notes.find_duration(source, remarks),
        amplitude=shape.amplitude or notes.find_amplitude(source, remarks),
        header=Header(title),
    )


def refuse_detuning(source: Source, detuning: np.ndarray, lines: list[int] | None = None) -> None:
    if (found := np.flatnonzero(detuning)).size:
        raise source.error(
            f"the 'detuning' column is {detuning[found[0]]:g} in segment {found[0] + 1}. That is a control "
            "on z, and spinjax models only x and y. Export the control without detuning.",
            lines[found[0]] if lines else None,
        )


def _check_roles(source: Source, roles: list[str]) -> None:
    if repeated := next((role for role in roles if roles.count(role) > 1), None):
        raise source.error(f"two columns give '{repeated}'. Call one of them 'skip' in --columns.")
    cartesian = "x" in roles and ("y" in roles or "phase" not in roles)
    if not cartesian and ("amplitude" not in roles or {"x", "y"} & set(roles)):
        raise source.error(f"the columns must include x (and y), or amplitude (and phase). {COLUMNS_HINT}")


def _shape(
    source: Source, columns: dict[str, Column], values: dict[str, np.ndarray], rows: list[table.Row]
) -> Shape:
    timing = columns.get("dt") or columns.get("time")
    if "x" in columns:
        field = columns["x"]
        samples = values["x"] + 1j * _in_unit_of(
            source, field, columns.get("y"), values.get("y", np.zeros(1))
        )
    else:
        field = columns["amplitude"]
        samples = from_polar(values["amplitude"], _degrees(source, columns.get("phase"), values))
    if timing is None:
        lengths = np.ones(len(rows))
    else:
        lengths = values["dt"] if timing.role == "dt" else _steps(source, values["time"], rows)
    if (negative := np.flatnonzero(lengths < 0)).size:
        raise source.error("a slice's duration cannot be negative. Correct it.", rows[negative[0]].line)
    peak = float(np.abs(samples).max())
    # Without a time column, amplitudes without a unit are as likely to be relative as to be in Hz.
    is_relative = field.unit in ("%", "relative") or (field.unit is None and timing is None)
    return Shape(
        samples,
        lengths,
        full_scale=100.0 if field.unit == "%" else peak,
        duration=timing and _stated(timing, float(lengths.sum())),
        amplitude=None if is_relative else _stated(field, peak),
    )


def _stated(column: Column, value: float) -> Stated:
    if column.unit == "1":
        return Stated(value, "1")
    _, unit, scale = with_default_unit(column)
    remark = f"assumes that the '{column.role}' column, which names no unit, is in {unit} (see --columns)"
    return Stated(value * (scale or 1.0), "s", None if column.unit else remark)


def _in_unit_of(source: Source, x: Column, y: Column | None, values: np.ndarray) -> np.ndarray:
    if y is None or y.unit == x.unit:
        return values
    if x.scale is None or y.scale is None:
        raise source.error(f"x is in {x.unit or 'no unit'} and y in {y.unit or 'no unit'}. {COLUMNS_HINT}")
    return values * y.scale / x.scale


def _degrees(source: Source, column: Column | None, values: dict[str, np.ndarray]) -> np.ndarray:
    if column is None:
        return np.zeros(1)
    phase = values["phase"]
    if column.scale is not None:
        return phase * math.degrees(column.scale)
    if 0 < np.abs(phase).max() < 2 * TAU:
        raise source.error(
            "the phase column names no unit, and its values could be radians or degrees. "
            "Call it 'phase [rad]' or 'phase [deg]', in the header or with --columns."
        )
    if phase.any():
        source.warn("the phase column names no unit, and is read as degrees. Use --columns to say otherwise.")
    return phase


def _steps(source: Source, times: np.ndarray, rows: list[table.Row]) -> np.ndarray:
    """Slice durations from the times at which slices start."""
    steps = np.diff(times)
    if not steps.size or steps.min() <= 0:
        line = rows[int(np.argmax(steps <= 0)) + 1 if steps.size else 0].line
        raise source.error(
            "the time column must rise from row to row. For slice durations, call it 'dt'.", line
        )
    if np.ptp(steps) <= 0.01 * steps.mean():
        return np.full(len(times), steps.mean())
    source.warn(
        "the times are uneven. Each starts a slice, and the last slice is as long as the one before it."
    )
    return np.append(steps, steps[-1])


def render_csv(pulse: Pulse, header: Header) -> str:
    time, frequency = ("s", "Hz") if pulse.time_unit == "s" else ("1", "1")
    rows = table.format_rows([pulse.durations, *file_fields(pulse)], "{!r},{!r},{!r}")
    return f"duration [{time}],x [{frequency}],y [{frequency}]\n{rows}"


def render_xyt(pulse: Pulse, header: Header) -> str:
    rows = table.format_rows([*file_fields(pulse), pulse.durations], "{!r} {!r} {!r}")
    return f"{table.TITLE} {plain_title(header.title)}\n# points: {pulse.slices}\n# x[Hz] y[Hz] dt[s]\n{rows}"
