"""The two figures that explain the model: F(Δ), and a regular extremal."""

from math import pi

import numpy as np

import spinjax as sj
from spinjax.paper.figures.style import BLUE, GREY, OFFSET_POINTS, ORANGE, RED, new_figure
from spinjax.paper.folder import Folder


def deviation(folder: Folder) -> None:
    """F(Δ) of a selective and a robust quarter turn. Each meets the identity at its own Δ1."""
    angle, offsets = pi / 2, np.linspace(-4.5, 4.5, OFFSET_POINTS)
    pulses = {
        "selective": (sj.theory.singular_pulse(angle, 2.0), 2.0, ORANGE, "--"),
        "robust": (sj.theory.bang_pulse(angle, 1, 1), sj.theory.identity_offset(angle, 1, 1), BLUE, "-"),
    }
    figure, columns = new_figure(2.9, 5.2), {"offset": offsets}
    ax = figure.subplots()
    for name, (pulse, idle, colour, style) in pulses.items():
        columns[name] = sj.theory.deviation(pulse, angle, offsets)
        ax.plot(offsets, columns[name], style, color=colour, label=f"more {name}: Δ₁ = {idle:.3g}")
        ax.plot([-idle, idle], [sj.theory.deviation(pulse, angle, idle)] * 2, "o", color=colour, ms=5)
    levels = [0.0, float(sj.theory.deviation(sj.Pulse(1.0, 0.0), angle))]
    ax.hlines(levels, offsets[0], offsets[-1], color=GREY, linestyle=":", linewidth=0.8, zorder=0)
    ax.secondary_yaxis("right").set_yticks(levels, ["π/2 about x", "identity"])
    ax.set(xlabel="offset Δ", ylabel="F(Δ)", xlim=offsets[[0, -1]])
    figure.legend(loc="outside upper center", ncols=2)
    folder.save_columns("deviation.csv", columns)
    folder.save_figure("deviation", figure)


def extremal(folder: Folder) -> None:
    """A bang-bang control, which switches where its switching function crosses zero."""
    adjoint, offset = [[0.2, 0.0, 0.0], [0.3, -0.8, 0.5]], 1.5
    pulse = sj.theory.regular_extremal(adjoint, offset, duration=10.0)
    flow = sj.theory.adjoint_flow(pulse, adjoint, [0.0, offset], points=500)
    figure = new_figure(2.7, 5.2)
    ax = figure.subplots()
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.stairs(pulse.x, pulse.edges, baseline=None, color=BLUE, linewidth=1.4, label=r"control $\omega_x$")
    ax.plot(flow.times, flow.switching[:, 0], color=RED, label="switching function $l_x$")
    ax.plot(pulse.edges[1:-1], np.zeros(pulse.slices - 1), "ko", ms=3.5, label="switches")
    ax.set(xlabel="time t", ylabel=r"$\omega_x/\omega_0$ and $l_x$", xlim=(0, pulse.duration))
    figure.legend(loc="outside upper center", ncols=3)
    bang = np.searchsorted(pulse.edges[1:-1], flow.times + 1e-9)
    folder.save_columns(
        "extremal.csv",
        {
            "time": flow.times,
            "control": pulse.x[bang],
            "switching_function": flow.switching[:, 0],
            "hamiltonian": flow.hamiltonian,
        },
    )
    folder.save_figure("extremal", figure)
