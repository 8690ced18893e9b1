"""Stand-ins for hloc's reconstruction and triangulation modules. They need neither hloc nor torch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import reconstruction, triangulation
    from .triangulation import estimation_and_geometric_verification

__all__ = ["estimation_and_geometric_verification", "reconstruction", "triangulation"]


def __getattr__(name: str) -> Any:
    """Loaded on first use, since `python -m` warns about a module that its package has imported already."""
    if name == "estimation_and_geometric_verification":
        return getattr(import_module(".triangulation", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
