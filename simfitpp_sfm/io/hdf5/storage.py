"""Where and how a dataset's values are stored, if not as one plain block."""

import os
from pathlib import Path
from typing import Any

from h5py import h5d, h5f, h5z


def file_of(node: Any) -> Path:
    return Path(os.fsdecode(h5f.get_name(node)))


def find_linked(name: str, holder: Path, variable: str) -> Path | None:
    """The file that a link or a virtual dataset in `holder` names, in the places where HDF5 looks for it."""
    path = Path(name)
    prefixes = os.environ.get(variable, "").replace("${ORIGIN}", str(holder.parent)).split(os.pathsep)
    folders: list[str | Path] = [*filter(None, prefixes), holder.parent, "", holder.resolve().parent]
    if path.is_absolute():
        places = [path, *(Path(folder, path.name) for folder in folders)]
    else:
        places = [Path(folder, path) for folder in folders]
    return next(filter(os.path.exists, places), None)


def lies_elsewhere(dataset: Any) -> bool:
    layout = dataset.get_create_plist()
    return bool(layout.get_layout() == h5d.VIRTUAL or layout.get_external_count())


def virtual_sources(dataset: Any) -> list[tuple[str, str]]:
    """Each file and dataset, except numbered series, which end where a file is missing."""
    layout = dataset.get_create_plist()
    number = layout.get_virtual_count() if layout.get_layout() == h5d.VIRTUAL else 0
    sources = {(layout.get_virtual_filename(at), layout.get_virtual_dsetname(at)) for at in range(number)}
    return sorted(
        (file.replace("%%", "%"), key.replace("%%", "%"))
        for file, key in sources
        if "%b" not in (file + key).replace("%%", "")
    )


def raw_files(dataset: Any) -> list[tuple[Path, int]]:
    """The files of external storage, each with the size that it must have."""
    layout, found = dataset.get_create_plist(), []
    left = dataset.get_space().get_simple_extent_npoints() * dataset.get_type().get_size()
    for name, offset, size in map(layout.get_external, range(layout.get_external_count())):
        if left > 0:
            folder = os.fsdecode(dataset.get_access_plist().get_efile_prefix())
            found.append((Path(folder, os.fsdecode(name)), offset + min(size, left)))
        left -= size
    return found


def missing_filters(dataset: Any) -> dict[int, str]:
    layout = dataset.get_create_plist()
    filters = map(layout.get_filter, range(layout.get_nfilters()))
    return {
        number: name.decode(errors="replace").partition(";")[0].partition(":")[0]
        for number, _, _, name in filters
        if not h5z.filter_avail(number)
    }
