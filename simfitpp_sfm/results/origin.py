"""A run's `Origin`: what to call its scene, and where its files are."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..io.folders import free_path
from ..io.notes import InputNotes
from ..options import OverruleFiles, as_flags
from .findings import Origin

# What pipelines call their files and folders, whatever the scene.
_GENERIC = (
    *("database", "db", "verified", "colmap", "hloc", "input", "distorted"),
    *("sparse", "0", "sfm", "model", "output", "outputs"),
)


def origin_of(notes: InputNotes, written: Path | None, overrules: OverruleFiles, *reading: Any) -> Origin:
    """`reading` holds the records of options that the input was read with."""
    found = {name: [os.path.abspath(path) for path in each] for name, each in notes.paths.items()}
    source = Path(found["matches"][0]).parent if "matches" in found else Path(found["database"][0]).with_suffix("")
    (read,) = found.pop("database", [free_path(source / "database.db")])
    given = {
        field.name: value
        for options in reading
        for field in fields(options)
        if (value := getattr(options, field.name)) is not None and value is not field.default
    }
    image_dir = given.get("image_dir") and os.path.abspath(given["image_dir"])
    rig_config = given.get("rig_config") and os.path.abspath(given["rig_config"])
    flags = as_flags(found | given | {"image_dir": image_dir, "rig_config": rig_config})
    named = as_flags({name: path and os.path.abspath(path) for name, path in vars(overrules).items()})
    database = os.path.abspath(written or read)
    return Origin(
        _name(source),
        database,
        image_dir,
        tuple(flags),
        fits_old_colmap=notes.fits_old_colmap,
        overrule_flags=tuple(named),
        copied_from=read if "matches" not in found and read != database else None,
    )


def _name(source: Path) -> str:
    telling = (part for part in reversed(source.parts[1:]) if part.lower() not in _GENERIC)
    return next(telling, source.name)
