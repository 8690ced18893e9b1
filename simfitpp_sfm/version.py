"""This package's version, and those of the libraries that its results depend on."""

import hashlib
import platform
from collections.abc import Iterator
from functools import cache
from typing import Any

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


@cache
def code_versions() -> dict[str, str]:
    """All that must be equal for two processes to get the same result from a pair.

    The package is installed from clones, whose code differs under one version number, so its source counts too.
    """
    from importlib.resources import files

    found = {name: value for name, value in library_versions().items() if name != "h5py"}  # it computes nothing
    found["python"] = ".".join(platform.python_version_tuple()[:2])
    found["simfitpp-sfm"] += f" (source {source_hash(files(__package__))[:16]})"
    return found


def source_hash(package: Any) -> str:
    """Of the modules in a folder or an archive, wherever it lies and whatever its line endings."""
    return hashlib.sha256(repr(sorted(_module_hashes(package, ""))).encode()).hexdigest()


def _module_hashes(folder: Any, prefix: str) -> Iterator[tuple[str, str]]:
    for entry in folder.iterdir():
        if not entry.name.removesuffix(".py").isidentifier():  # such as an editor's backup
            continue
        if entry.is_dir():
            yield from _module_hashes(entry, f"{prefix}{entry.name}/")
        elif entry.name.endswith(".py"):
            yield prefix + entry.name, hashlib.sha256(b"\n".join(entry.read_bytes().splitlines())).hexdigest()
