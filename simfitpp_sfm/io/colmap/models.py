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

from ..durable import copy_permissions, rename, sync
from ..receipts import RECEIPT, receipted, write_receipt


def save_model(model: Any, folder: Path) -> None:
    """An earlier model stays whole until this one is written in full."""
    with TemporaryDirectory(prefix="model-", dir=folder) as scratch:
        model.write(scratch)
        for name, size in file_sizes(model).items():
            if Path(scratch, name).stat().st_size < size:
                raise OSError(f"Cannot write the model's {name} into {folder}. Free some disk space and run again.")
        files = sorted(Path(scratch).iterdir())
        for file in files:
            copy_permissions(folder / file.name, file)
            sync(file)
        for file in files:
            rename(file, folder / file.name, overwrite=True)


def file_sizes(model: Any) -> dict[str, int]:
    """The bytes that COLMAP's binary format takes. Its writer says nothing when the disk is full."""
    frames = [frame for frame in model.frames.values() if frame.has_pose()]
    images = [image for image in model.images.values() if image.has_pose]
    records = {
        "cameras.bin": sum(24 + 8 * len(camera.params) for camera in model.cameras.values()),
        "rigs.bin": sum(
            16 + sum(9 if pose is None else 65 for pose in rig.non_ref_sensors.values()) for rig in model.rigs.values()
        ),
        "frames.bin": sum(68 + 16 * len(frame.data_ids) for frame in frames),
        "images.bin": sum(73 + len(image.name.encode()) + 24 * image.num_points2D() for image in images),
        "points3D.bin": 51 * model.num_points3D() + 8 * model.compute_num_observations(),
    }
    return {name: 8 + size for name, size in records.items()}


def save_others(models: Mapping[int, Any], folder: Path) -> list[Path]:
    """Each goes under its own number or, where that is taken, the next free one."""
    (folder / "models").mkdir(exist_ok=True)
    saved = []
    for number, model in sorted(models.items()):
        place = next(path for free in count(number) if _is_free(path := folder / "models" / str(free)))
        place.mkdir(exist_ok=True)
        save_model(model, place)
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
