"""The claims on selective pulses: the threshold Δ0, and which arcs the shortest pulses have."""

from math import isclose, pi, sqrt

import numpy as np
from scipy.optimize import minimize_scalar

import spinjax as sj
from spinjax.paper.claims.claim import TIME_TOLERANCE, Claim, angle_text
from spinjax.paper.searches import Case, bangs_of, time_of


def threshold(angle: float) -> Claim:
    """The paper's formula against the first offset at which a propagated square pulse gives the identity."""
    claimed, square = sqrt(4 * pi**2 - angle**2) / angle, sj.Pulse(angle, 1.0)
    offsets = np.linspace(0, 4 * pi / angle, 201)
    slopes = np.diff(sj.theory.deviation(square, 0.0, offsets))
    first = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0))[0]
    dip = minimize_scalar(
        lambda offset: sj.theory.deviation(square, 0.0, offset), bracket=tuple(offsets[first : first + 3])
    )
    return Claim(
        f"Threshold Δ0, φ = {angle_text(angle)}",
        f"{claimed:.6f}",
        f"{dip.x:.6f}",
        bool(dip.fun < 1e-12) and isclose(dip.x, claimed, rel_tol=1e-6),
    )


def nothing_below_the_curve(landscape: sj.Landscape) -> Claim:
    """For the half-turn landscape over T and Δ1."""
    durations, offsets = np.meshgrid(*landscape.axes.values(), indexing="ij")
    below = durations < sj.theory.singular_time(pi, offsets) * (1 - TIME_TOLERANCE)
    reached = int((landscape.reached & below).sum())
    return Claim(
        "Cells reached before the singular curve, φ = π",
        "none",
        f"{reached} of {below.sum()}; least C {landscape.cost[below].min():.1e}",
        reached == 0,
    )


def singular_is_shortest(angle: float, minima: dict[Case, sj.Result]) -> Claim:
    """Shows the offset, of those below Δ0, at which the search and the curve differ most."""
    ratios = {
        offset: time_of(result) / sj.theory.singular_time(angle, offset)
        for (phi, offset), result in minima.items()
        if phi == angle and offset < sj.theory.threshold_offset(angle)
    }
    worst = max(ratios, key=lambda offset: abs(ratios[offset] - 1))
    equal = sum(abs(ratio - 1) <= TIME_TOLERANCE for ratio in ratios.values())
    return Claim(
        f"Singular curve is the minimum, φ = {angle_text(angle)}",
        f"T = {sj.theory.singular_time(angle, worst):.5f} at Δ1 = {worst:g}",
        f"T = {time_of(minima[angle, worst]):.5f}; equal at {equal} of {len(ratios)} offsets",
        equal == len(ratios),
    )


def no_regular_solution(case: Case, bangs: sj.Result) -> Claim:
    found = f"{len(bangs_of(bangs)) - 1} switches, T = {time_of(bangs):.5f}" if bangs.reached else "none"
    return Claim(
        f"No regular solution below Δ0, {_named(case)}",
        "none up to 3 switches",
        f"{found}, C = {bangs.cost:.0e}",
        not bangs.reached,
    )


def regular_is_slower(case: Case, bangs: sj.Result) -> Claim:
    singular = sj.theory.singular_time(*case)
    return Claim(
        f"Up to 3 switches are no faster, {_named(case)}",
        f"T ≥ {singular:.5f}",
        f"T = {time_of(bangs):.5f}",
        bool(time_of(bangs) >= singular * (1 - TIME_TOLERANCE)),
    )


def no_mixed_optimum(case: Case, free: sj.Result) -> Claim:
    """Refuted by a pulse with both kinds of arc that beats the constant pulse on either branch."""
    angle, offset = case
    constant = min(
        float(sj.theory.singular_time(angle, offset, branch))
        for branch in ("direct", "reverse")
        if offset <= sj.theory.threshold_offset(angle, branch=branch)
    )
    arcs = _arcs(free)
    return Claim(
        f"S-B is never optimal, {_named(case)}",
        f"S, T = {constant:.5f}",
        f"{arcs}, T = {time_of(free):.5f}",
        not ("S" in arcs and "B" in arcs and time_of(free) < constant * (1 - TIME_TOLERANCE)),
    )


def only_bangs(case: Case, free: sj.Result, bangs: sj.Result) -> Claim:
    """Refuted by a pulse with a singular arc that beats the bang-bang pulses that the paper covers."""
    arcs = _arcs(free)
    return Claim(
        f"Only bangs above Δ0, {_named(case)}",
        "no S arc",
        f"{arcs}, T = {time_of(free):.5f}; 3 switches take {time_of(bangs):.5f}",
        not ("S" in arcs and time_of(free) < time_of(bangs) * (1 - TIME_TOLERANCE)),
    )


def _arcs(result: sj.Result) -> str:
    return sj.theory.check_pmp(result.pulse, result.problem).structure


def _named(case: Case) -> str:
    return f"φ = {angle_text(case[0])}, Δ1 = {case[1]:g}"
