"""A long sweep gives the memory that it has freed back to the system."""

import platform

import numpy as np
import psutil
import pytest

from spinjax.machine import release_freed_memory


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc keeps freed memory in this way")
def test_the_gaps_between_live_arrays_are_released():
    arrays = [np.ones(2**13) for _ in range(2**10)]
    kept = arrays[::16]
    del arrays
    before = psutil.Process().memory_info().rss
    release_freed_memory()
    assert before - psutil.Process().memory_info().rss > 2**25
    assert all(array.all() for array in kept)
