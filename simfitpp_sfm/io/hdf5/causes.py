"""Why HDF5 could not open or read something, and what helps. It reports most causes only as text."""

import errno
import os
import re
from collections.abc import Mapping
from importlib.util import find_spec

import h5py

ERRORS = OSError, KeyError, RuntimeError, ValueError, TypeError, AttributeError  # h5py raises them all
_NEWER = re.compile(r"bad version number for|superblock version|wrong version number in", re.IGNORECASE)


def why_not(error: Exception) -> str:
    """The end of a sentence, and a remedy."""
    text, number = " ".join(str(error).split()).strip("\"'"), getattr(error, "errno", None)
    if number in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
        return "its file system does not support locks. Pass --no-file-locking."
    if "h5clear" in text:
        return (
            "it is marked as open in a program that writes it. Let that finish; if it has crashed, "
            "remove the mark with HDF5's `h5clear -s`."
        )
    if "flag values don't match" in text or "SWMR" in text:
        return "this program already has it open with other settings. Close it first."
    if number == errno.EAGAIN or "already open" in text:
        return "it is locked by a program that is writing it. Let that finish, or close it."
    if number in (errno.EACCES, errno.EPERM):
        return "permission denied. Make it, and the folders that it lies in, readable."
    if number:
        return f"the system says {os.strerror(number)!r}. Check the path and the drive."
    if "truncated file" in text:
        return "the file is truncated. Copy or write it again."
    if "file signature not found" in text:
        return "it is not an HDF5 file. Check that the arguments are not swapped."
    if _NEWER.search(text):
        return (
            f"it has a newer format than this h5py's HDF5 {h5py.version.hdf5_version} knows ({text}). "
            "Upgrade h5py; if the newest cannot read it either, write the file again."
        )
    return f"HDF5 says {text!r}. The file is damaged, so write it again."


def lacks_filters(filters: Mapping[int, str]) -> str:
    """The same for filters, given by number with the name that the file has for them."""
    listed = " and ".join(f"{number} ({name})" if name else str(number) for number, name in filters.items())
    remedy = "Set" if find_spec("hdf5plugin") else "Run `pip install hdf5plugin`, which has the common filters, or set"
    return (
        f"it is compressed with HDF5 filter {listed}, which is not installed. "
        f"{remedy} HDF5_PLUGIN_PATH to the folder that holds the filter's plugin."
    )
