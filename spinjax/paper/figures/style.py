"""The look that the figures share."""

from contextlib import AbstractContextManager

import matplotlib
from matplotlib.figure import Figure

PAGE_WIDTH = 7.0  # inches
# On every curve of F against the offset, since each other number would be compiled anew.
OFFSET_POINTS = 201

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
GREY = "0.45"


def paper_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(
        {
            "font.size": 9,
            "axes.titlesize": 9,
            "legend.fontsize": 8,
            "legend.frameon": False,
            "lines.linewidth": 1.4,
            # Journals refuse the default, Type 3 fonts.
            "pdf.fonttype": 42,
        }
    )


def new_figure(height: float, width: float = PAGE_WIDTH) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")
