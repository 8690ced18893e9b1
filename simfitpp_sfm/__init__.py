"""Match verification for hloc and COLMAP at a RANSAC threshold learned from the scene.

The names in `__all__` and the `hloc` subpackage are public; every other module may change.
"""

import zlib  # noqa: F401  (before pycolmap can load it; see zlib_clash.py)
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .version import __version__ as __version__

if TYPE_CHECKING:
    from .api import learn_threshold, reconstruct, verify_database, verify_matches
    from .errors import InputError
    from .report.compare import compare_reports
    from .report.load import load_report
    from .results.result import PairResult, Result
    from .threshold.one_pair import PairThreshold, estimate_pair_threshold
    from .two_view.estimators import Estimator

# Loaded on first use, so that `--help` does not wait for NumPy, Numba and pycolmap.
_MODULES = {
    "Estimator": "two_view.estimators",
    "InputError": "errors",
    "PairResult": "results.result",
    "PairThreshold": "threshold.one_pair",
    "Result": "results.result",
    "compare_reports": "report.compare",
    "estimate_pair_threshold": "threshold.one_pair",
    "learn_threshold": "api",
    "load_report": "report.load",
    "reconstruct": "api",
    "verify_database": "api",
    "verify_matches": "api",
}
__all__ = [
    "Estimator",
    "InputError",
    "PairResult",
    "PairThreshold",
    "Result",
    "compare_reports",
    "estimate_pair_threshold",
    "learn_threshold",
    "load_report",
    "reconstruct",
    "verify_database",
    "verify_matches",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
