"""COLMAP's own import of photographs, and why it passed over some."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pycolmap

from ...errors import InputError, count, examples
from ..hdf5.inputs import Hdf5Input
from ..names import mismatch_hint
from .database import Database, StoredImage, open_database
from .native import colmap_says, quiet, scratch_database

_MOST_EXPLAINED = 3  # images; each is decoded again


@dataclass(frozen=True)
class Photographs:
    folder: Path
    camera_mode: str
    reader: Any  # pycolmap.ImageReaderOptions
    verbose: bool = field(default=False, kw_only=True)

    def import_into(self, database: Path, names: Collection[str] | None) -> None:
        """These files, or all. COLMAP passes over those that it cannot read or place."""
        if names is not None and not names:
            return
        try:
            with quiet(verbose=self.verbose):
                mode = pycolmap.CameraMode.__members__[self.camera_mode.upper()]
                pycolmap.import_images(str(database), str(self.folder), mode, list(names or ()), self.reader)
        except (TypeError, ValueError, AttributeError, RuntimeError) as error:
            raise InputError(
                f"COLMAP cannot import the images in {self.folder} ({colmap_says(error)}); check the camera options."
            ) from error

    @contextmanager
    def imported(self, names: Collection[str]) -> Iterator[Database]:
        """A scratch database of those that are in the folder."""
        with scratch_database() as path:
            self.import_into(path, sorted(name for name in names if self.has(name)))
            with open_database(path, write=False) as database:
                yield database

    def has(self, name: str) -> bool:
        return (self.folder / name).is_file()

    def account_for(self, wanted: Collection[str], imported: dict[str, StoredImage], files: Hdf5Input) -> None:
        """Tell why some of the `wanted` images were not imported. For a paired one that is an error."""
        missing = sorted(name for name in wanted if name not in imported)
        if paired := [name for name in missing if name in files.paired]:
            what = f"paired image(s) in {files.source} that COLMAP did not import from {self.folder}"
            hint = "" if any(map(self.has, paired)) else mismatch_hint(paired, self.file_names())
            files.notes.lacking(what, list(map(repr, paired)), hint, cause=self._causes(paired, imported))
        unpaired = [name for name in missing if name not in files.paired]
        files.notes.warnings += self.left_out(unpaired, imported, "unpaired image")

    def left_out(self, wanted: Collection[str], imported: dict[str, StoredImage], noun: str) -> list[str]:
        """A warning, if any of these were not imported."""
        missing = sorted(name for name in wanted if name not in imported)
        if not missing:
            return []
        return [
            f"Left out {count(len(missing), noun)} ({examples(missing)}). {self._causes(missing, imported)}".strip()
        ]

    def file_names(self) -> list[str]:
        return [path.relative_to(self.folder).as_posix() for path in self.folder.rglob("*") if path.is_file()]

    def _causes(self, names: list[str], imported: dict[str, StoredImage]) -> str:
        present_first = sorted(names, key=lambda name: not self.has(name))
        return "".join(f"{name!r} {self._cause(name, imported)}. " for name in present_first[:_MOST_EXPLAINED])

    def _cause(self, name: str, imported: dict[str, StoredImage]) -> str:
        if not self.has(name):
            return "is not in the image folder"
        with quiet():
            bitmap = pycolmap.Bitmap.read(str(self.folder / name), as_rgb=False)
        if bitmap is None:
            return "cannot be read as an image"
        (height, width), folder = bitmap.to_array().shape[:2], name.rpartition("/")[0]  # 3.13 has no `width`
        for other, image in imported.items() if self.camera_mode in ("single", "per_folder") else ():
            shared = self.camera_mode == "single" or other.rpartition("/")[0] == folder
            if shared and image.camera.size != (width, height):
                return (
                    f"has the size {width}x{height}, but camera mode {self.camera_mode} makes it share "
                    f"the {image.camera.width}x{image.camera.height} camera of {other!r}; use camera mode auto, or "
                    "one size for all"
                )
        return "is readable, so check the image options: a mask may be absent, or the camera not fit its size"
