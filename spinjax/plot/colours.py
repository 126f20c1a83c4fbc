"""The logarithmic colour scale of costs and errors."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from spinjax.plot.labels import decades, power_of_ten

LARGEST_ERROR = 4.0


def cost_colours(low: float, high: float) -> Colormap:
    """Pale for low costs, dark for high ones and white below `low`.

    Most structure lies in the top few decades, so the more decades there are, the more of the hues those get.
    """
    stretch = max(1.0, np.log10(high / low) / 4)
    places = np.linspace(0, 1, 1024)
    hues = 0.08 + 0.92 * (0.2 * places + 0.8 * places ** (1.5 * stretch))
    return ListedColormap(matplotlib.colormaps["YlGnBu"](hues)).with_extremes(under="white")


def add_colour_bar(
    ax: Axes, mesh: Any, label: str, *, floor: str | None = None, cax: Axes | None = None
) -> None:
    """A bar for a mesh with a `LogNorm`. `floor` is the label of an arrow for the values below the scale."""
    low, high = mesh.norm.vmin, mesh.norm.vmax
    ticks = decades(low, high)
    if floor is not None:
        ticks = [low, *(tick for tick in ticks if tick > low * (high / low) ** 0.08)]
    bar = ax.figure.colorbar(
        mesh,
        ax=ax,
        cax=cax,
        label=label,
        extend="neither" if floor is None else "min",
        ticks=FixedLocator(ticks),
        format=FuncFormatter(lambda tick, _: floor if floor and tick == low else power_of_ten(tick)),
    )
    bar.ax.yaxis.set_minor_locator(NullLocator())
