"""Stand-ins for hloc's reconstruction and triangulation steps. They need neither hloc nor torch."""

from . import reconstruction, triangulation
from .triangulation import estimation_and_geometric_verification

__all__ = ["estimation_and_geometric_verification", "reconstruction", "triangulation"]
