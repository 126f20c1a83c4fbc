"""The cost landscapes, with the closed-form curves over them."""

from math import pi

import numpy as np

import spinjax as sj
from spinjax.paper.figures.style import new_figure
from spinjax.paper.folder import Folder
from spinjax.paper.problems import BAND_EDGE, INNER_OFFSET


def selective(folder: Folder, over_offset: sj.Landscape, over_angle: sj.Landscape) -> None:
    figure = new_figure(4.0, 9.4)
    left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.06})
    sj.plot.landscape(over_offset, ax=left).set_title("(a) φ = π", loc="left")
    sj.plot.landscape(over_angle, ax=right).set_title("(b) Δ₁ = √3", loc="left")
    right.set_yticks(pi * np.arange(1, 5) / 4, ["π/4", "π/2", "3π/4", "π"])
    folder.save_figure("selective", figure)


def four_spins(folder: Folder, landscape: sj.Landscape) -> None:
    figure = new_figure(4.4, 5.6)
    ax = sj.plot.landscape(landscape, ax=figure.subplots())
    ax.set_title(f"Half turn at ±{BAND_EDGE:g}, identity at ±Δ₂")
    folder.save_figure("four-spins", figure)


def five_spins(folder: Folder, landscape: sj.Landscape, times: dict[float, float]) -> None:
    """`times` holds the shortest duration that was found at each Δ2."""
    offsets, found = np.array(list(times.items())).T
    figure = new_figure(4.6, 5.6)
    ax = sj.plot.landscape(landscape, ax=figure.subplots())
    ax.set_title("Half turn at 0, identity at ±√3 and ±Δ₂")
    ax.plot(found, offsets, "o", color="black", markeredgecolor="white", clip_on=False, zorder=5)
    ax.text(0.97, 0.97, "● shortest T found", transform=ax.transAxes, ha="right", va="top", fontsize=8)
    bound = sj.theory.five_spin_time(pi, INNER_OFFSET, offsets)
    folder.save_columns("five-spins-minimum-times.csv", {"delta2": offsets, "found": found, "bound": bound})
    folder.save_figure("five-spins", figure)
