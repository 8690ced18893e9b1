"""This package's version, and those of the libraries that its results depend on."""

import platform
from functools import cache

__version__ = "0.2.0"


@cache
def library_versions() -> dict[str, str]:
    from importlib.metadata import PackageNotFoundError, version

    import pycolmap  # several distributions provide it

    found = {"simfitpp-sfm": __version__, "python": platform.python_version(), "pycolmap": pycolmap.__version__}
    for name in ("poselib", "numpy", "scipy", "h5py", "numba"):
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "unknown"
    return found
