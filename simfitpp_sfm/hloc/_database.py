"""Build sfm_dir/database.db for both stand-ins, from a database that lists only the images."""

import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pycolmap

from ..build import build_database
from ..errors import InputError, logger
from ..execution.progress import Progress
from ..io.colmap.database import Database
from ..io.colmap.database_scene import DatabaseScene
from ..io.colmap.geometry_rows import accept_all_matches
from ..io.colmap.rig_config import configure_rigs
from ..io.colmap.target import Target
from ..io.folders import creating
from ..io.hdf5.inputs import Hdf5Input
from ..io.names import mismatch_hint
from ..io.scenes import Poses, import_files, imported_scene
from ..options import OverruleFiles
from ..report.summary import summary
from ..results.result import Result
from ..settings import Settings


def list_model(model: Any, path: Path) -> None:
    """Write a model's cameras, rigs, frames and images under their own ids. Its intrinsics count as trusted."""
    with pycolmap.Database.open(str(path)) as database:
        for camera in model.cameras.values():
            trusted = pycolmap.Camera(camera.todict())
            trusted.has_prior_focal_length = True
            database.write_camera(trusted, use_camera_id=True)
        for rig in model.rigs.values():
            database.write_rig(rig, use_rig_id=True)
        for frame in model.frames.values():
            database.write_frame(frame, use_frame_id=True)
        for image in model.images.values():
            database.write_image(image, use_image_id=True)


def require_features(files: Hdf5Input, names: Collection[str], source: str) -> None:
    absent = sorted(name for name in names if name not in files.entries)
    what = f"image(s) in {source} that {files.source} lacks"
    files.notes.lacking(what, list(map(repr, absent)), mismatch_hint(absent, files.entries))


def write_verified(target: Target, files: Hdf5Input, settings: Settings, poses: Poses | None = None) -> Result:
    """Like hloc, this replaces an earlier database; unlike it, only once the new one is whole."""
    progress = Progress(shown=settings.options.progress)

    def read(database: Database) -> DatabaseScene:
        _configure(database, settings)
        return imported_scene(database, files, settings.replace, progress, poses)

    with creating(target.path.parent):
        result = build_database(target, read, settings)
    announce(result, progress)
    return result


def write_unverified(target: Target, files: Hdf5Input, settings: Settings) -> None:
    """hloc's `skip_geometric_verification`."""
    if settings.report:
        raise InputError("There is nothing to report without verification; drop report or skip_geometric_verification.")
    if settings.overrules != OverruleFiles():
        raise InputError(
            "Without verification no pair is judged; drop keep_pairs and reject_pairs, or skip_geometric_verification."
        )
    with creating(target.path.parent), target.open() as database:
        _configure(database, settings)
        import_files(database, files, settings.replace, Progress(shown=settings.options.progress))
        accept_all_matches(database)
    for warning in files.notes.warnings:
        logger.warning(warning)


def _configure(database: Database, settings: Settings) -> None:
    if settings.cameras.rig_config:
        configure_rigs(database, Path(settings.cameras.rig_config))


def announce(result: Result, progress: Progress) -> None:
    """hloc's steps return no summary, so it goes beside the progress bars, less what the logger has said."""
    if progress.shown:
        print(summary(result, with_blockers=False), file=sys.stderr)
