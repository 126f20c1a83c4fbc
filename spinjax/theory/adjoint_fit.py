"""The adjoint under which a field comes closest to maximising the Hamiltonian. This is a convex problem."""

import numpy as np

from spinjax.model.values import Numbers

# Directions weaker than this, against the strongest, are symmetries of the ensemble plus rounding.
_RANK_TOLERANCE = 1e-8
_SMOOTHING = 10.0 ** -np.arange(11)
_NEWTON_STEPS = 40


def gaps(switching: Numbers, field: Numbers) -> Numbers:
    """|Φ| − w·Φ in each slice: how far the field, in units of its bound, falls short of the maximum of H."""
    return np.maximum(np.linalg.norm(switching, axis=-1) - (field * switching).sum(axis=-1), 0.0)


def fit_adjoint(
    switching: Numbers, field: Numbers, shares: Numbers, hamiltonian: Numbers, size: Numbers
) -> Numbers | None:
    """The p with size·p = 1 and hamiltonian·p >= 0 that minimises the sum of `shares` times `gaps`.

    Args:
        switching: Φ as a linear function of p, of shape (slices, channels, columns).
        field: in units of its bound, of shape (slices, channels).
        shares: the weight of each slice.
        hamiltonian, size: linear functions of p, of shape (columns,).

    Returns:
        p, or None if none meets the two conditions.
    """
    rows = (np.sqrt(shares)[:, None, None] * switching).reshape(-1, switching.shape[-1])
    _, strengths, directions = np.linalg.svd(np.vstack([rows, size, hamiltonian]), full_matrices=False)
    kept = strengths > _RANK_TOLERANCE * strengths[0]
    whitened = directions[kept].T / strengths[kept]
    for conditions, values in [([size], [1.0]), ([size, hamiltonian], [1.0, 0.0])]:
        matrix = np.array(conditions) @ whitened
        start, _, rank, _ = np.linalg.lstsq(matrix, values, rcond=_RANK_TOLERANCE)
        if rank < len(conditions):
            return None
        start, free = whitened @ start, whitened @ np.linalg.svd(matrix)[2][rank:].T
        adjoint = start + free @ _minimise(switching @ start, switching @ free, field, shares)
        # By convexity, a free minimum with H < 0 puts the constrained one at H = 0.
        if hamiltonian @ adjoint >= 0:
            break
    return adjoint


def _minimise(start: Numbers, basis: Numbers, field: Numbers, shares: Numbers) -> Numbers:
    """Newton's method on Φ = start + basis·z, with the kink of |Φ| rounded less and less."""
    point = np.zeros(basis.shape[-1])
    rows = basis.reshape(start.size, len(point))
    for width in _SMOOTHING if len(point) else []:
        for _ in range(_NEWTON_STEPS):
            switching = start + basis @ point
            value, slope, curvature = _rounded_gaps(switching, field, width)
            gradient = (shares[:, None] * slope).ravel() @ rows
            hessian = rows.T @ ((shares[:, None, None] * curvature) @ basis).reshape(rows.shape)
            step = -np.linalg.solve(hessian + 1e-14 * (1 + hessian.trace()) * np.eye(len(point)), gradient)
            if -gradient @ step < 1e-3 * width:
                break
            change, lengths = basis @ step, 0.5 ** np.arange(60)
            better = (
                length
                for length in lengths
                if shares @ (_rounded_gaps(switching + length * change, field, width)[0] - value)
                <= 0.1 * length * (gradient @ step)
            )
            point = point + next(better, 0.0) * step
    return point


def _rounded_gaps(switching: Numbers, field: Numbers, width: float) -> tuple[Numbers, Numbers, Numbers]:
    """Value, gradient and Hessian of `gaps` with |Φ| replaced by its logarithmic barrier of that width."""
    root = np.sqrt(width**2 + (switching**2).sum(axis=-1))
    height = width + root
    direction = switching / height[:, None]
    across = np.eye(field.shape[-1]) / height[:, None, None]
    along = direction[:, :, None] * direction[:, None, :] / root[:, None, None]
    return root - width * np.log(height) - (field * switching).sum(axis=-1), direction - field, across - along
