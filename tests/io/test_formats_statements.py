"""Files whose own statements disagree or may mislead, and files that hold no pulse."""

import gzip
import pickle

import numpy as np
import pytest

from spinjax.errors import InputError
from tests.support.paths import DATA, EXAMPLES

TAU = 2 * np.pi
PULSES = DATA / "pulses"


def case(name):
    return (PULSES / name).read_text()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (case("hertz-two-columns.RF"), {"columns": "amplitude[%],phase[deg]"}),
        ("# peak amplitude: 400 Hz\nx [%],y [%]\n240,320\n", {}),
    ],
)
def test_400_is_no_percentage(read, text, options):
    pulse, remarks = read(text, "a.RF", duration="1 ms", **options)
    assert pulse.peak_amplitude == pytest.approx(TAU * 400)
    assert "reach 400, so they are not in percent" in remarks


@pytest.mark.parametrize(
    ("text", "hertz", "remark"),
    [
        ("# peak amplitude: 400 Hz\namplitude [%]\n50\n", 200, "as full scale: the samples reach 200 Hz"),
        ("# peak amplitude: 400 Hz\namplitude [%]\n1\n", 4, "reach only 1 %"),
        ("# peak amplitude: 400 Hz\namplitude [kHz]\n1\n", 1000, "used is 1 kHz, not the 400 Hz"),
        ("# INTEGRAL 1\n# B1max = 400 Hz\n0 500 0\n0 1000 1\n", 400, "reach 1000, above 500"),
    ],
)
def test_a_peak_that_differs_from_the_note_is_said(read, text, hertz, remark):
    pulse, remarks = read(text, duration="1 ms")
    assert pulse.peak_amplitude == pytest.approx(TAU * hertz)
    assert remark in remarks


def test_two_amplitudes_are_both_named(read):
    text = case("two-amplitudes.exc")
    pulse, remarks = read(text)
    assert pulse.peak_amplitude == pytest.approx(TAU * 170.31)
    assert (
        "is 170.31 Hz, not the 250 Hz that would be taken from the header's TOTROT = 90 and INTEGFAC"
        in remarks
    )
    assert "not the" not in read(text, amplitude="200 Hz")[1]
    assert "not the" not in read(text.replace("4 uT", "5.87 uT"))[1]


def test_two_durations_are_both_named(read):
    text = case("two-amplitudes.exc").replace("##NPOINTS", "##$SHAPE_LENGTH= 500\n##NPOINTS")
    pulse, remarks = read(text)
    assert pulse.duration == pytest.approx(1e-3)
    assert "the duration used is 1 ms, not the 500 us" in remarks
    assert "duration used" not in read(text, duration="2 ms")[1]


def test_a_length_that_equals_the_point_count_is_doubted(read):
    text = case("length-equals-points.shape")
    pulse, remarks = read(text)
    assert pulse.duration == pytest.approx(200e-6)
    assert "may be the point count" in remarks
    assert "Check the duration. Give --duration" in remarks
    pulse, remarks = read(text, duration="10 us")
    assert pulse.peak_amplitude == pytest.approx(TAU * 25e3)
    assert "point count" not in remarks
    assert "point count" not in read(text.replace("LENGTH= 200", "LENGTH= 10"))[1]


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (case("no-rf.seq"), "no RF pulse"),
        (case("ptx.ini"), "a Siemens pTx"),
        ("# made by hand\n" + case("ptx.ini").replace("\n", "\r\n"), "a Siemens pTx"),
        (b"\x01pulseq\x02" + bytes(24), "a binary Pulseq sequence"),
        ("##TITLE= ramp\n##XYDATA= (X++(Y..Y))\n0.5\n##END=\n", "gradient shape"),
        ((EXAMPLES / "bebop.toml").read_text(), "a problem file"),
        ((DATA / "landscape-v1.nc").read_bytes(), "such as a landscape"),
        ("# name: rf\n# type: complex matrix\n# rows: 1\n# columns: 2\n (1,2) (3,4)\n", "Octave"),
        (gzip.compress(b"1 2\n", mtime=0), "gzip"),
        (pickle.dumps([1.0, 2.0]), "pickle"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_file_without_a_pulse_is_called_what_it_is(read, content, kind):
    with pytest.raises(InputError, match=kind) as refusal:
        read(content)
    assert "damaged" not in str(refusal.value)
