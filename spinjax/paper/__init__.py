"""The figures and claims of *Selective and Robust Time-Optimal Rotations of Spin Systems*.

The paper is by Q. Ansel, S. J. Glaser and D. Sugny. Everything here is computed through the public API,
with the amplitude bound 1.
"""

from spinjax.paper.claims.claim import Claim
from spinjax.paper.run import reproduce

__all__ = ["Claim", "reproduce"]
