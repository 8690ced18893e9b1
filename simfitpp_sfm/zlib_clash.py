"""Stay away from zlib where pycolmap has broken it.

pycolmap's Linux wheels export their own copy of zlib. If pycolmap is the first to load the system's copy, as after a
bare `import pycolmap` or `import hloc`, the two get mixed, and the next compression corrupts the heap. That cannot be
undone. Two things here would compress: Numba, to shorten the names of the functions it compiles, and saving pictures.
"""

import struct
import sys
import zlib
from types import SimpleNamespace
from typing import Any


def zlib_is_suspect() -> bool:
    loaded = list(sys.modules)
    return "pycolmap" in loaded and loaded.index("pycolmap") < loaded.index("zlib")


class _Uncompressed:
    """Stands in for `zlib.compressobj`. It writes a valid raw deflate stream of one stored block."""

    def __init__(self, *_: Any, **__: Any) -> None:
        self._data = b""

    def compress(self, data: bytes) -> bytes:
        self._data += data
        return b""

    def flush(self) -> bytes:
        return struct.pack("<BHH", 1, len(self._data), len(self._data) ^ 0xFFFF) + self._data


def protect_numba() -> None:
    """In whichever of its modules it uses zlib. Numba must have been imported."""
    if zlib_is_suspect():
        harmless = SimpleNamespace(**vars(zlib) | {"compressobj": _Uncompressed})
        for name, module in list(sys.modules.items()):
            if name.startswith("numba.") and getattr(module, "__dict__", {}).get("zlib") is zlib:
                vars(module)["zlib"] = harmless
