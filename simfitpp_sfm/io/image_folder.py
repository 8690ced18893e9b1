"""Compare the folder of photographs with a scene's images. It may be only for colours, so no fault is an error."""

import os
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from ..errors import count, examples


def image_folder_warnings(names: Sequence[str], folder: Path | None, *, from_database: bool) -> list[str]:
    """Beside hloc's files the folder often holds query images too, so only a database is expected to list all."""
    if not folder:
        return []
    if not any(os.path.isfile(folder / name) for name in names):
        return [f"None of the images, such as {names[0]!r}, is in {folder}; check --image-dir."]
    if not (from_database and (others := _unlisted(names, folder))):
        return []
    return [
        f"The database lacks {count(len(others), 'photograph')} in {folder} ({examples(others)}). If you did not mean "
        "to leave them out, read the log of COLMAP's feature extractor: with one shared camera, it skips images of "
        "another size or orientation."
    ]


def _unlisted(names: Sequence[str], folder: Path) -> list[str]:
    """The files that lie beside the listed ones, and have an extension that those have."""
    listed = set(map(PurePosixPath, names))
    suffixes = {name.suffix.lower() for name in listed}
    found = (
        parent / file.name
        for parent in {name.parent for name in listed}
        for file in (folder / parent).glob("[!.]*")
        if file.suffix.lower() in suffixes and os.path.isfile(file)
    )
    return sorted(str(name) for name in found if name not in listed)
