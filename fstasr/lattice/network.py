"""To be deleted once nothing imports it."""

from fstasr.lattice.data import Alternative
from fstasr.lattice.lattice import ConfusionNetwork

__all__ = ["Alternative", "ConfusionNetwork"]
