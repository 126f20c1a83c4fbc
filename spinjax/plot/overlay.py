"""Draws the closed-form curves over a landscape."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from spinjax.plot.curves import Family, families_at
from spinjax.plot.labels import Scale
from spinjax.plot.sections import Section, cell_edges, is_geometric
from spinjax.sweep.landscape import Landscape

_CURVE_POINTS = 2001


def draw_curves(
    ax: Axes, landscape: Landscape, theory: dict[str, Any], section: Section, scales: dict[str, Scale]
) -> list[Any]:
    """Draw on axes that show `section` in `scales`. Returns a line of each family, for the legend."""
    duration = theory["duration_axis"]
    (other,) = set(landscape.axes) - {duration}
    if duration not in section.axes:
        return []
    across = next(iter(section.axes)) == duration
    size = scales[duration].size
    shortest, longest = np.multiply(ax.get_xlim() if across else ax.get_ylim(), size)
    if other in section.held:
        points = np.array([section.held[other]])
    else:
        first, *_, last = cell_edges(section.axes[other])
        points = (np.geomspace if is_geometric(section.axes[other]) else np.linspace)(
            first, last, _CURVE_POINTS
        )
    swept = section.axes.get(other, points)
    inside = (points >= swept[0]) & (points <= swept[-1])
    reached = (section.reached if across else section.reached.T).reshape(len(section.axes[duration]), -1)

    def is_worth_drawing(times: np.ndarray, one_of_many: bool) -> bool:
        """A curve must do more than touch the rim, and a guide says nothing where every cell is reached."""
        seen = inside & (times >= shortest) & (times <= longest)
        cells = _nearest(section.axes[duration], times[seen]), _nearest(swept, points[seen])
        return seen.sum() >= min(5, len(points)) and not (one_of_many and reached[cells].all())

    handles = []
    for family in families_at(theory, landscape.axes[other], points, longest):
        visible = [times / size for times in family.times if is_worth_drawing(times, len(family.times) > 1)]
        if other in section.held:
            lines = [ax.axvline(times[0], **_style(family)) for times in visible]
        else:
            pairs = [(times, points / scales[other].size) for times in visible]
            lines = [ax.plot(*(pair if across else pair[::-1]), **_style(family))[0] for pair in pairs]
        handles += lines[:1]
    return handles


def _nearest(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.searchsorted((values[1:] + values[:-1]) / 2, points)


def _style(family: Family) -> dict[str, Any]:
    width = 1.6 if len(family.times) == 1 else 1.0
    return {
        "label": family.label,
        "color": family.colour,
        "linestyle": family.style,
        "linewidth": width,
        # The white edge keeps a curve visible over the darkest cells.
        "path_effects": [withStroke(linewidth=width + 1.0, foreground="white", alpha=0.8)],
    }
