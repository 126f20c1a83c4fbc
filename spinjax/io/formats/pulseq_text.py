"""Checks on a Pulseq file's text. pypulseq fills some cut-off shapes with zeros, and hangs on others."""

import hashlib
import math
import re
from itertools import pairwise
from typing import TypeAlias

from spinjax.io.formats.shape import Source
from spinjax.model.limits import MAX_SLICES
from spinjax.model.units import normalise_text

Lines: TypeAlias = list[tuple[int, str]]
Sections: TypeAlias = dict[str, Lines]

_REMEDY = "If the file is cut off or damaged, copy or export it again."


def checked_sections(source: Source) -> Sections:
    """Each section's numbered lines, without comments and with single spaces."""
    sections: Sections = {}
    current: Lines = []
    for line, raw in source.lines():
        text = " ".join(normalise_text(raw).split())
        if text.startswith("["):
            current = sections.setdefault(text, [])
        elif not text.startswith("#"):
            current.append((line, text))
    for name in ("[VERSION]", "[BLOCKS]", "[RF]", "[SHAPES]"):
        if not sections.get(name):
            raise source.error(f"there is no {name} section, so no rf shape can be read. {_REMEDY}")
    shapes = sections["[SHAPES]"]
    starts = [index for index, (_, text) in enumerate(shapes) if index == 0 or text.startswith("shape_id")]
    for start, end in pairwise([*starts, len(shapes)]):
        _check_shape(source, shapes[start:end])
    _check_signature(source, [text for _, text in sections.pop("[SIGNATURE]", [])])
    return sections


def tidy_text(sections: Sections) -> str:
    """The layout that pypulseq needs: a blank line after each section and each shape, and nowhere else."""
    lines = [line for name, body in sections.items() for line in (name, *(text for _, text in body))]
    return re.sub(r"\n(?=\[|extension |shape_id )", "\n\n", "\n".join(lines)) + "\n\n"


def _check_shape(source: Source, lines: Lines) -> None:
    first_line = lines[0][0]
    head = re.fullmatch(r"shape_id [0-9]{1,9} num_samples ([0-9]{1,12})", " ".join(t for _, t in lines[:2]))
    if head is None:
        raise source.error(f"a shape must start with its shape_id and num_samples. {_REMEDY}", first_line)
    stated = int(head[1])
    if not 0 < stated <= MAX_SLICES:
        raise source.error(
            f"a shape must have 1 to {MAX_SLICES:,} samples, not {stated:,}. {_REMEDY}", first_line
        )
    values = [_number(source, line, text) for line, text in lines[2:]]
    if stated != len(values) and stated != (found := _unpacked_count(values)):
        raise source.error(f"the shape should have {stated} samples but has {found:g}. {_REMEDY}", first_line)


def _number(source: Source, line: int, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise source.error(f"'{text:.40}' is not a finite number. {_REMEDY}", line)
    return value


def _unpacked_count(values: list[float]) -> float:
    """In a packed shape, two equal values are followed by the number of further repeats."""
    count, index = 0.0, 0
    while index < len(values):
        is_run = index + 2 < len(values) and values[index] == values[index + 1]
        count += values[index + 2] + 2 if is_run else 1
        index += 3 if is_run else 1
    return count


def _check_signature(source: Source, signature: list[str]) -> None:
    stated = next((text.removeprefix("Hash ") for text in signature if text.startswith("Hash ")), None)
    if stated is None:
        source.warn("the file has no signature at its end. Check that it is not cut off.")
    elif "Type md5" in signature:
        signed = source.text.partition("\n[SIGNATURE]")[0]
        spellings = (signed.encode(), signed.replace("\n", "\r\n").encode())
        if stated not in (hashlib.md5(text, usedforsecurity=False).hexdigest() for text in spellings):
            source.warn("the signature does not match: the file was changed after it was written. Check it.")
