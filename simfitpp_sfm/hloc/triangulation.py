"""Stand-in for `hloc.triangulation`."""

from pathlib import Path
from typing import Any

import pycolmap

from ..api import verify_database
from ..errors import InputError
from ..io.colmap.native import quiet, scratch_database
from ..io.folders import as_path
from ..io.hdf5.inputs import open_files
from ..mapping import MapperRun
from ..settings import Settings
from ._database import announce, check_mapper_options, write_database

__all__ = ["estimation_and_geometric_verification", "main"]


def estimation_and_geometric_verification(
    database_path: Path, pairs_path: Path, verbose: bool = False, **options: Any
) -> None:
    """Verify the listed pairs in a database. As with hloc's, a listed pair that the database lacks is passed over."""
    result = verify_database(database_path, pairs=pairs_path, **{"skip_missing": True, **options})
    announce(result, shown=options.get("progress", True))


def main(
    sfm_dir: Path,
    reference_model: Path,
    image_dir: Path,
    pairs: Path,
    features: Path,
    matches: Path,
    skip_geometric_verification: bool = False,
    estimate_two_view_geometries: bool = False,
    min_match_score: float | None = None,
    verbose: bool = False,
    mapper_options: dict[str, Any] | None = None,
    **options: Any,
) -> Any:
    """Triangulate with a reference model's poses, and return the `pycolmap.Reconstruction`.

    Matches are verified under those poses, at a threshold learned from their residuals there, unless
    `estimate_two_view_geometries` is set. Further keywords are this package's options, and `report`.
    """
    sfm_dir, image_dir, report = (
        as_path(sfm_dir, "sfm_dir"),
        as_path(image_dir, "image_dir"),
        options.pop("report", None),
    )
    settings = Settings.from_keywords(
        options | {"image_dir": image_dir, "min_match_score": min_match_score}, report=report
    )
    check_mapper_options(pycolmap.IncrementalPipelineOptions, mapper_options)
    reference = _read_model(as_path(reference_model, "reference_model"))
    poses = None
    if not (estimate_two_view_geometries or skip_geometric_verification):
        if settings.options.method != "default":
            raise InputError("The paper's methods estimate each pair's pose; add estimate_two_view_geometries=True.")
        poses = {
            image.name: tuple(image.cam_from_world().matrix().ravel().tolist()) for image in reference.images.values()
        }
    database, source = sfm_dir / "database.db", f"the model {reference_model}"
    with open_files(features, matches, pairs, settings.files) as files, scratch_database() as listing:
        files.require([image.name for image in reference.images.values()], source)
        _add_model(reference, listing)
        write_database(
            database, listing, source, files, settings, skip_verification=skip_geometric_verification, poses=poses
        )
    run = MapperRun(database, image_dir, settings.options, overrides=mapper_options or {}, verbose=verbose)
    return run.triangulate(reference, sfm_dir)


def _read_model(path: Path) -> Any:
    try:
        with quiet():
            model = pycolmap.Reconstruction(str(path))
    except (ValueError, RuntimeError, IndexError) as error:
        detail = " ".join(str(error).split())
        raise InputError(f"Cannot read the reference model {path} ({detail}); pass a COLMAP model's folder.") from error
    if not model.num_images() or not all(image.has_pose for image in model.images.values()):
        raise InputError(f"The reference model {path} has no images, or one without a pose; pass a finished model.")
    return model


def _add_model(model: Any, path: Path) -> None:
    """The model's cameras, rigs, frames and images under their own ids. Its intrinsics count as trusted."""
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
