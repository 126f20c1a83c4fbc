"""Cheaper stand-ins for a problem: fewer slices, and a few members that score like the whole ensemble.

A member's error is a smooth function of its offset and B1, with no detail finer than the pulse's length
allows. So the mean over a dense band is given by the Gauss quadrature rule of that band's own points.
"""

import math

import numpy as np

from spinjax.model.problem import Penalties, Problem

_SPARE_NODES = 3
_WORTHWHILE = 0.75
_MOST_NODES = 1000


def thinned(problem: Problem, density: float, *, signed: bool) -> Problem:
    """The problem on quadrature nodes. At `density` 1 they just resolve the errors.

    The `signed` form of a rotation's error is linear in the quaternion, which varies half as fast.
    """
    groups = []
    for group in problem.spins:
        share = group.members if group.weight is None else group.weight
        reach = problem.duration * density * (0.5 if signed and hasattr(group.target, "angle") else 1)
        offsets, shares = _quadrature(group.offset, np.ones(len(group.offset)), reach, _SPARE_NODES * density)
        b1, b1_weights = _quadrature(group.b1, group.b1_weights, reach * problem.max_amplitude, 1.5 * density)
        alike: dict[float, list[float]] = {}
        for offset, weight in zip(offsets, shares, strict=True):
            alike.setdefault(weight, []).append(offset)
        groups += [
            group._with(
                offset=np.array(some),
                b1=b1,
                b1_weights=b1_weights,
                weight=np.array(share * weight * len(some)),
            )
            for weight, some in alike.items()
        ]
    return problem._with(spins=tuple(groups))


def with_slices(problem: Problem, slices: int) -> Problem:
    """The problem on fewer slices, whose steps are larger for the same smoothness."""
    weights = problem.penalties.weights
    if "smoothness" in weights:
        weights["smoothness"] = weights["smoothness"] * (slices / problem.slices) ** 2
    return problem._with(slices=slices, penalties=Penalties(**weights))


def _quadrature(
    points: np.ndarray, weights: np.ndarray, reach: float, spare: float
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights that average exp(i·t·point) like the given ones, for |t| up to `reach`."""
    weights = weights / weights.sum()
    centre, half = (points.max() + points.min()) / 2, np.ptp(points) / 2
    count = math.ceil(reach * half / 2 + spare)
    if (
        count > min(_WORTHWHILE * len(np.unique(points[weights > 0])), _MOST_NODES)
        or count * len(points) > 10**7
    ):
        return points, weights
    # Lanczos's process gives the Jacobi matrix; its eigenvalues are the nodes (Golub and Welsch).
    scaled, basis = (points - centre) / half, np.zeros((count, len(points)))
    vector = np.sqrt(weights)
    for row in range(count):
        basis[row] = vector / np.linalg.norm(vector)
        vector = scaled * basis[row]
        for _ in range(2):
            vector = vector - basis.T @ (basis @ vector)
    nodes, modes = np.linalg.eigh((basis * scaled) @ basis.T)
    if np.allclose(nodes, -nodes[::-1], rtol=0, atol=1e-10):
        # Exact mirror pairs can be merged under one control.
        nodes = (nodes - nodes[::-1]) / 2
    return centre + half * nodes, modes[0] ** 2
