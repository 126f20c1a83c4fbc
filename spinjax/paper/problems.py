"""The paper's problems."""

from math import pi, sqrt

import spinjax as sj

# Δ1 in the sweep over the angle and in the five-spin problem.
INNER_OFFSET = sqrt(3)
# Δ1 in the four-spin problem.
BAND_EDGE = 0.5


def over_offset(T: float, delta1: float) -> sj.Problem:
    return sj.selective_problem(pi, delta1, T)


def over_angle(T: float, phi: float) -> sj.Problem:
    return sj.selective_problem(phi, INNER_OFFSET, T)


def four_spins(T: float, delta2: float) -> sj.Problem:
    """A half turn at both edges of a band, and the identity at ±delta2."""
    turned = sj.Spins([-BAND_EDGE, BAND_EDGE], sj.Rotation("x", pi))
    return sj.Problem([turned, sj.Spins([-delta2, delta2], "identity")], T)


def five_spins(T: float, delta2: float) -> sj.Problem:
    """A half turn on resonance, and the identity at two offsets on either side."""
    idle = sj.Spins([-delta2, -INNER_OFFSET, INNER_OFFSET, delta2], "identity")
    return sj.Problem([sj.Spins(0.0, sj.Rotation("x", pi)), idle], T)


def robust_half_turn(T: float) -> sj.Problem:
    """A half turn that is flat to first order in the offset, so that F''(0) = 0."""
    return sj.Problem(sj.Spins(0.0, sj.Rotation("x", pi), robust_offset=1), T)


def robust_inversion(T: float) -> sj.Problem:
    """From z to −z, flat to first order in the offset."""
    return sj.Problem(sj.Spins(0.0, sj.Transfer("z", "-z"), robust_offset=1), T)
