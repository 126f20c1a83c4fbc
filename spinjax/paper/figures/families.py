"""The robustness of the bang-bang families."""

from math import pi

import numpy as np

import spinjax as sj
from spinjax.paper.figures.style import BLUE, GREEN, GREY, OFFSET_POINTS, ORANGE, new_figure
from spinjax.paper.folder import Folder

_MEMBERS = ((1, 1), (2, 1), (3, 1), (3, 2), (4, 3), (5, 3))
_CONTOUR = 0.1


def surfaces(folder: Folder, switches: int) -> None:
    """F(φ, Δ) of the first members of one family, with α = 1."""
    name = {1: "one-switch", 2: "two-switches"}[switches]
    angles, offsets = np.linspace(0, pi, 49)[1:], np.linspace(-1.5, 1.5, OFFSET_POINTS)
    grids = np.meshgrid(angles, offsets, indexing="ij")
    figure, columns = new_figure(4.3), {"phi": grids[0].ravel(), "offset": grids[1].ravel()}
    axes = figure.subplots(2, 3, sharex=True, sharey=True)
    for ax, (n, k) in zip(axes.flat, _MEMBERS, strict=True):
        pulses = [sj.theory.bang_pulse(angle, n, k, switches=switches) for angle in angles]
        values = np.array([sj.theory.deviation(*pair, offsets) for pair in zip(pulses, angles, strict=True)])
        mesh = ax.pcolormesh(
            offsets, angles, values, vmin=0, vmax=8, cmap="YlGnBu", shading="gouraud", rasterized=True
        )
        ax.contour(offsets, angles, values, [_CONTOUR], colors="black", linewidths=0.7)
        ax.set(title=f"(n, k) = ({n}, {k})", xlabel="offset Δ", ylabel="angle φ")
        ax.set_yticks(pi * np.arange(1, 5) / 4, ["π/4", "π/2", "3π/4", "π"])
        ax.label_outer()
        columns[f"F_n{n}_k{k}"] = values.ravel()
    figure.colorbar(mesh, ax=axes, label=f"F, with a line at {_CONTOUR:g}", aspect=30)
    figure.suptitle("One switch" if switches == 1 else "Two switches, α = 1", fontsize="medium")
    folder.save_columns(f"{name}.csv", columns)
    folder.save_figure(name, figure)


def half_turns(folder: Folder, optimised: sj.Pulse) -> None:
    """F(Δ) and the fields of three two-switch half turns, and of the shortest robust one found by search."""
    used = optimised.durations > 1e-6 * optimised.duration
    # A half turn is the same with its field reversed, so the search ends at either sign.
    sign = np.sign(optimised.x @ optimised.durations)
    optimised = sj.Pulse(optimised.durations[used], sign * optimised.x[used])
    curves = {
        "n2_k1": ("(2, 1)", sj.theory.bang_pulse(pi, 2, 1), ORANGE, "-"),
        "n3_k2": ("(3, 2)", sj.theory.bang_pulse(pi, 3, 2), GREEN, "-"),
        "n5_k3": ("(5, 3)", sj.theory.bang_pulse(pi, 5, 3), BLUE, "-"),
        "optimised": ("optimised", optimised, "black", ":"),
    }
    offsets = np.linspace(-1.5, 1.5, OFFSET_POINTS)
    figure, columns, segments = new_figure(3.6), {"offset": offsets}, []
    panels = figure.subplot_mosaic([["F", name] for name in curves], width_ratios=[3, 2])
    inset = panels["F"].inset_axes((0.37, 0.69, 0.34, 0.28), xlim=(-0.3, 0.3), ylim=(-0.005, 0.2))
    inset.tick_params(labelsize=7)
    for name, (label, pulse, colour, style) in curves.items():
        columns[f"F_{name}"] = values = sj.theory.deviation(pulse, pi, offsets)
        panels["F"].plot(
            offsets, values, style, color=colour, label=f"{label}, T = {pulse.duration / pi:.3g}π"
        )
        inset.plot(offsets, values, style, color=colour, linewidth=1.1)
        segments += [
            (name, *segment) for segment in zip(pulse.edges[:-1], pulse.durations, pulse.x, strict=True)
        ]
        ax = panels[name]
        ax.axhline(0, color=GREY, linewidth=0.5)
        ax.stairs(pulse.x, pulse.edges / pi, color=colour, linestyle=style, linewidth=1.4)
        ax.set(xlim=(-0.05, 3.05), ylim=(-1.35, 1.35), xticks=range(4), ylabel=r"$\omega_x/\omega_0$")
        ax.tick_params(labelbottom=name == "optimised")
    panels["optimised"].set_xlabel("time t/π")
    panels["F"].set(
        xlabel="offset Δ", ylabel="F(Δ)", xlim=offsets[[0, -1]], ylim=(-0.1, 13), yticks=range(0, 9, 2)
    )
    panels["F"].set_title("(a)", loc="left")
    panels["n2_k1"].set_title("(b)", loc="left")
    figure.legend(loc="outside lower center", ncols=4)
    folder.save_columns("half-turns.csv", columns)
    folder.save_table("half-turns-fields.csv", ("pulse", "start", "duration", "control"), segments)
    folder.save_figure("half-turns", figure)
