"""Pulseq sequences, through pypulseq: one RF event of a sequence is a pulse."""

import math
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from spinjax.errors import InputError
from spinjax.io.formats.pulseq_text import Sections, checked_sections, tidy_text
from spinjax.io.formats.resampling import RASTER
from spinjax.io.formats.response import nominal_aim
from spinjax.io.formats.shape import Header, Job, Shape, Source, Stated, plain_title
from spinjax.model.limits import MAX_SLICES
from spinjax.model.pulse import Pulse
from spinjax.model.units import TAU, format_frequency, format_time

# Delays around the pulse, in raster steps, that are long enough for common transmitters.
_DEAD_TIME = 100
_RINGDOWN = 60
_BLOCK_RASTER = 10
_JOBS: dict[str, Job] = {"excitation": "excitation", "inversion": "inversion", "refocusing": "refocusing"}


def matches(source: Source) -> bool:
    return bool(re.search(r"^[ \t]*(\[(VERSION|BLOCKS)\]|# Pulseq sequence file)", source.text, re.MULTILINE))


def _library() -> Any:
    try:
        import pypulseq
    except ImportError:
        raise InputError(
            "Pulseq files need pypulseq. Install spinjax with its 'pulseq' extra, or: pip install pypulseq"
        ) from None
    return pypulseq


def read(source: Source) -> Shape:
    sections = checked_sections(source)
    events, raster = _events(source, sections)
    rf = events[_chosen(source, events)]
    if any(getattr(rf, name, 0) for name in ("freq_offset", "phase_offset", "freq_ppm", "phase_ppm")):
        source.warn(
            f"the RF event's carrier offsets ({rf.freq_offset:g} Hz, {rf.freq_ppm:g} ppm, "
            f"{rf.phase_offset:g} rad) are left out. Offsets and phases count from the event's own carrier."
        )
    samples, duration = _slices(source, rf, raster)
    peak = float(np.abs(samples).max())
    name = next((text[5:] for _, text in sections.get("[DEFINITIONS]", []) if text.startswith("Name ")), None)
    return Shape(
        samples,
        np.ones(len(samples)),
        full_scale=peak,
        duration=Stated(duration),
        amplitude=Stated(TAU * peak),
        header=Header(title=name, job=_JOBS.get(rf.use)),
    )


def _events(source: Source, sections: Sections) -> tuple[dict[int, Any], float]:
    """The RF events by their ids in the file, and the rf raster time."""
    sequence = _library().Sequence()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = Path(folder) / "sequence.seq"
        path.write_bytes(tidy_text(sections).encode("ascii", errors="replace"))
        try:
            sequence.read(str(path), detect_rf_use=False, remove_duplicates=False)
            library = sequence.rf_library
            events = {
                int(key): sequence.rf_from_lib_data(data, library.type.get(key, ""))
                for key, data in library.data.items()
            }
        except Exception as error:  # pypulseq reports a damaged file through any kind of exception.
            reason = f"{type(error).__name__}: {error!s:.120}"
        else:
            return events, float(sequence.rf_raster_time)
    raise source.error(
        f"pypulseq cannot read the sequence ({reason}). If it is cut off or damaged, copy it again."
    )


def _chosen(source: Source, events: dict[int, Any]) -> int:
    distinct: dict[tuple[bytes, bytes], int] = {}
    for key, rf in events.items():
        distinct.setdefault((rf.signal.tobytes(), rf.t.tobytes()), key)
    listing = "; ".join(
        f"{key}: {format_time(events[key].shape_dur, 's')}, "
        f"peak {format_frequency(TAU * np.abs(events[key].signal).max(), 's')}"
        for key in list(distinct.values())[:8]
    ) + ("; ..." if len(distinct) > 8 else "")
    if source.event is not None:
        if source.event not in events:
            raise source.error(f"there is no RF event {source.event}. Give --event one of these ({listing}).")
        return source.event
    first = next(iter(events))
    if len(distinct) > 1:
        source.warn(
            f"the sequence has {len(distinct)} different RF shapes ({listing}). "
            f"Event {first} is used; give --event for another."
        )
    return first


def _slices(source: Source, rf: Any, raster: float) -> tuple[np.ndarray, float]:
    """Equally long samples, and their total duration."""
    signal, times = np.asarray(rf.signal, dtype=complex), np.asarray(rf.t, dtype=float)
    valid = len(times) == len(signal) and np.isfinite(signal).all() and np.all(np.diff(times) >= 0)
    if valid and times[0] > 0 and np.allclose(times / times[0], 2 * np.arange(len(times)) + 1, rtol=1e-6):
        return signal, float(2 * times[0] * len(times))
    # Any other time shape lists the corners of a piecewise-linear waveform.
    duration = float(times[-1] - times[0])
    if valid and duration > 0 and np.all(signal == signal[0]):
        return signal[:1], duration
    if not valid or not 0 < duration <= MAX_SLICES * raster:
        raise source.error(
            "the RF event's samples or times are damaged, or too many. Export the sequence again."
        )
    count = max(1, round(duration / raster))
    return np.interp(times[0] + (np.arange(count) + 0.5) * duration / count, times, signal), duration


def render(pulse: Pulse, header: Header) -> str:
    pypulseq = _library()
    angle, job = nominal_aim(pulse, header)
    system = pypulseq.Opts(
        rf_raster_time=RASTER,
        block_duration_raster=_BLOCK_RASTER * RASTER,
        rf_dead_time=_DEAD_TIME * RASTER,
        rf_ringdown_time=_RINGDOWN * RASTER,
    )
    rf = pypulseq.make_arbitrary_rf(
        (pulse.x + 1j * pulse.y) / TAU,
        flip_angle=angle,
        # Scaling by the area would give a phase-modulated pulse the wrong amplitude.
        no_signal_scaling=True,
        dwell=RASTER,
        delay=_DEAD_TIME * RASTER,
        center=pulse.slices * RASTER / 2,
        use=_JOBS.get(job, "excitation"),
        system=system,
    )
    block_steps = math.ceil((_DEAD_TIME + pulse.slices + _RINGDOWN) / _BLOCK_RASTER) * _BLOCK_RASTER
    sequence = pypulseq.Sequence(system)
    sequence.add_block(rf, pypulseq.make_delay(block_steps * RASTER))
    sequence.set_definition("Name", plain_title(header.title).replace(" ", "_"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "pulse.seq"
        sequence.write(str(path))
        return path.read_text(encoding="utf-8")
