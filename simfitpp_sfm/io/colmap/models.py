"""Save models as hloc lays them out: the largest in the folder itself, the others in models/N.

A folder in models/ may be the user's own, so each one written here gets a receipt that lists its files. Nothing else
is ever deleted or overwritten there.
"""

from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pycolmap

from ..receipts import RECEIPT, receipted, write_receipt


def save_largest(model: Any, folder: Path) -> None:
    """An earlier model stays whole until this one is written in full."""
    with TemporaryDirectory(prefix="model-", dir=folder) as scratch:
        model.write(scratch)
        for file in sorted(Path(scratch).iterdir()):
            file.replace(folder / file.name)


def save_others(models: Mapping[int, Any], folder: Path) -> list[Path]:
    """Each goes under its own number or, where that is taken, the next free one."""
    (folder / "models").mkdir(exist_ok=True)
    saved = []
    for number, model in sorted(models.items()):
        place = next(path for free in count(number) if _is_free(path := folder / "models" / str(free)))
        place.mkdir(exist_ok=True)
        model.write(str(place))
        write_receipt(sorted(place.iterdir()))
        saved.append(place)
    return saved


def remove_earlier(folder: Path) -> None:
    """Delete the models that `save_others` wrote, unless they have been changed since."""
    for receipt in (folder / "models").glob(f"*/{RECEIPT}"):
        place, files = receipt.parent, receipted(receipt)
        if files and place.name.isdecimal():  # a renamed folder is one that the user wants to keep
            for file in (*files, receipt):
                file.unlink()
            with suppress(OSError):
                place.rmdir()


def read_finished(folder: Path) -> dict[int, Any]:
    """The models that a mapper had written into FOLDER/N when it was stopped."""
    models = {}
    for place in folder.iterdir():
        if place.name.isdecimal():
            with suppress(ValueError, RuntimeError, IndexError):  # the one that it was writing
                models[int(place.name)] = pycolmap.Reconstruction(str(place))
    return models


def _is_free(place: Path) -> bool:
    return not any(place.iterdir()) if place.is_dir() else not (place.exists() or place.is_symlink())
