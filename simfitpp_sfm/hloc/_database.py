"""Build sfm_dir/database.db for both stand-ins."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..build import build_database
from ..errors import InputError
from ..execution.progress import Progress
from ..io.colmap.database import Target, open_database
from ..io.colmap.geometries import accept_all_matches
from ..io.folders import creating
from ..io.hdf5.inputs import Hdf5Input
from ..io.names import mismatch_hint
from ..io.scenes import Poses, import_files, imported_scene
from ..result import Result
from ..settings import Settings


def check_mapper_options(kind: Any, mapper_options: Mapping[str, Any] | None) -> None:
    try:
        kind(dict(mapper_options or {}))
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"pycolmap refuses mapper_options: {' '.join(str(error).split())[:300]}") from error


def write_database(
    path: Path,
    listing: Path,
    source: str,
    files: Hdf5Input,
    settings: Settings,
    *,
    skip_verification: bool,
    poses: Poses | None = None,
) -> Result | None:
    """Like hloc, this replaces an earlier database; unlike it, only once the new one is whole.

    `listing` is a database that holds only the images of `source`.
    """
    if skip_verification and settings.report:
        raise InputError("There is nothing to report without verification; drop report or skip_geometric_verification.")
    with open_database(listing, write=False) as database:
        names = database.read_images().keys()
    absent = sorted(names - files.entries.keys())
    what = f"image(s) in {source} that {files.source} lacks"
    files.notes.lacking(what, list(map(repr, absent)), mismatch_hint(absent, files.entries))
    target, progress = Target(path, copy_of=listing), Progress(shown=settings.options.progress)
    with creating(path.parent):
        if skip_verification:
            with target.open() as database:
                import_files(database, files, settings.replace, progress)
                accept_all_matches(database)
            return None
        result = build_database(
            target, lambda database: imported_scene(database, files, settings.replace, progress, poses), settings
        )
    announce(result, shown=progress.shown)
    return result


def announce(result: Result, *, shown: bool) -> None:
    """hloc's steps return no summary, so it goes beside the progress bars."""
    if shown:
        print(result.summary(), file=sys.stderr)
