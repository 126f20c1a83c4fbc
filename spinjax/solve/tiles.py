"""How many lanes to compute at once."""

from spinjax.solve.objective import Case
from spinjax.solve.optimizers import Optimizer, residual_count
from spinjax.solve.task import propagated_members

_CPU_CACHE = 2**20
_CPU_VECTOR = 16
_GPU_THREADS = 2**18


def lane_bytes(case: Case, optimizer: Optimizer, shape: tuple[int, int]) -> int:
    """Roughly the working memory of one lane, for parameters of this shape."""
    members, parameters = propagated_members(case), shape[0] * shape[1]
    if optimizer.bounded:
        rows = residual_count(case)
        return 8 * (parameters * (2 * rows + 3 * members + 6) + 3 * rows**2)
    return 8 * (60 * parameters + 40 * members)


def tile_size(case: Case, optimizer: Optimizer, shape: tuple[int, int], platform: str, memory: int) -> int:
    """A CPU wants a tile that stays in its cache. A GPU wants one that fills it, within its `memory`."""
    members, size = propagated_members(case), lane_bytes(case, optimizer, shape)
    if platform != "cpu":
        wanted = max(_GPU_THREADS // members, 1)
    elif optimizer.bounded:
        wanted = min(max(2 * _CPU_CACHE // size, 2 * _CPU_VECTOR), 128)
    else:
        # Enough members fill the vectors by themselves.
        wanted = 1 if members >= 96 else min(max(1024 // members, _CPU_VECTOR), 128)
    return power_of_two_below(min(wanted, memory // (8 * size)))


def power_of_two_below(count: int) -> int:
    return 1 << max(int(count).bit_length() - 1, 0)
