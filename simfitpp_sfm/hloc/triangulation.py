"""Stand-in for `hloc.triangulation`, as a module and as a command."""

import math
import statistics
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import pycolmap

from ..api import verify_database
from ..errors import InputError
from ..execution.progress import Progress
from ..io.colmap.native import colmap_says, quiet, scratch_database
from ..io.colmap.target import Target
from ..io.folders import as_path, creating
from ..io.hdf5.inputs import Hdf5Input, open_files
from ..io.scenes import Poses
from ..mapping.mappers import MapperRun
from ..options import Options
from ..settings import Settings
from ._arguments import mapper_overrides, parse_option_args, parser_for, run_command, settings_for, with_given_cameras
from ._database import announce, list_model, require_features, write_unverified, write_verified
from ._handles import copy_geometries, import_features, import_matches

__all__ = [
    "OutputCapture",
    "create_db_from_model",
    "estimation_and_geometric_verification",
    "geometric_verification",
    "import_features",
    "import_matches",
    "main",
    "parse_option_args",
    "run_triangulation",
]


class _NotGiven(float):
    """hloc's default, which can be told from the same number given by the caller."""


_LEARN = _NotGiven(4.0)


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
    mapper_options: Any = None,
    **options: Any,
) -> Any:
    """Triangulate with a reference model's poses, and return the `pycolmap.Reconstruction`.

    Matches are verified under those poses, at a threshold learned from their residuals there, unless
    `estimate_two_view_geometries` is set. Further keywords are this package's options, and `report`.
    """
    sfm_dir, image_dir = as_path(sfm_dir, "sfm_dir"), as_path(image_dir, "image_dir")
    overrides = mapper_overrides(mapper_options)
    known_poses = not (estimate_two_view_geometries or skip_geometric_verification)
    settings = settings_for(options | {"min_match_score": min_match_score}, overrides, known_poses=known_poses)
    settings = with_given_cameras(settings)
    settings.refuse_rig_config("triangulating, which takes the rigs of the reference model")
    reference, source = _read_model(as_path(reference_model, "reference_model")), f"the model {reference_model}"
    poses = _poses(reference, settings) if known_poses else None
    with open_files(features, matches, pairs, settings.files) as files, scratch_database() as listing:
        names = [image.name for image in reference.images.values()]
        files.require(names, source)
        require_features(files, names, source)
        list_model(reference, listing)
        target = Target(sfm_dir / "database.db", listing=listing)
        if skip_geometric_verification:
            write_unverified(target, files, settings)
        else:
            write_verified(target, files, settings, poses)
    run = MapperRun(target.path, image_dir, settings.options, overrides=overrides, verbose=verbose)
    return run.triangulate(reference, sfm_dir)


class OutputCapture:
    """Keeps COLMAP's log off the terminal unless `verbose`, and afterwards restores what was set."""

    def __init__(self, verbose: bool) -> None:
        self.verbose, self._stack = verbose, ExitStack()

    def __enter__(self) -> None:
        self._stack.enter_context(quiet(verbose=self.verbose))

    def __exit__(self, *exception: object) -> None:
        self._stack.close()


def create_db_from_model(reconstruction: Any, database_path: Path) -> dict[str, int]:
    """A database of the model's cameras and images, in the place of any other. Returns the images' ids."""
    with scratch_database() as listing:
        list_model(reconstruction, listing)
        with Target(as_path(database_path, "database_path"), listing=listing).open():
            return {image.name: image_id for image_id, image in reconstruction.images.items()}


def estimation_and_geometric_verification(
    database_path: Path, pairs_path: Path, verbose: bool = False, **options: Any
) -> None:
    """Verify the listed pairs in a database. As with hloc's, a listed pair that the database lacks is passed over."""
    result = verify_database(database_path, pairs=pairs_path, **{"skip_missing": True, **options})
    announce(result, Progress(shown=options.get("progress", True)))


def geometric_verification(
    image_ids: dict[str, int],
    reference: Any,
    db: Any,
    features_path: Path,
    pairs_path: Path,
    matches_path: Path,
    max_error: float = _LEARN,
    **options: Any,
) -> None:
    """Write the matches that fit the reference's poses, however few. The threshold is learned unless it is given."""
    settings = settings_for(options, {"min_num_matches": 1}, known_poses=True)
    poses = _poses(reference, settings)
    with open_files(features_path, matches_path, pairs_path, settings.files) as files, scratch_database() as listing:
        usable = {image.name for image in reference.images.values() if image_ids.get(image.name) == image.image_id}
        files.require(usable & poses.keys(), "the posed images of the reference and image_ids")
        list_model(reference, listing)
        target = Target(listing.with_name("verified.db"), listing=listing)
        write_verified(target, files, settings if max_error is _LEARN else _fixed(settings, max_error, files), poses)
        copy_geometries(target.path, [pair for pair in files.keys if usable.issuperset(pair)], image_ids, db)


def run_triangulation(
    model_path: Path,
    database_path: Path,
    image_dir: Path,
    reference_model: Any,
    verbose: bool = False,
    options: Any = None,
) -> Any:
    """COLMAP's triangulator on a verified database. The model is also written to `model_path`."""
    folder, database = as_path(model_path, "model_path"), as_path(database_path, "database_path")
    run = MapperRun(database, image_dir, Options(), overrides=mapper_overrides(options, "options"), verbose=verbose)
    with creating(folder):
        return run.triangulate(reference_model, folder)


def _read_model(path: Path) -> Any:
    try:
        with quiet():
            model = pycolmap.Reconstruction(str(path))
    except (ValueError, RuntimeError, IndexError) as error:
        raise InputError(
            f"Cannot read the reference model {path} ({colmap_says(error)}); pass a COLMAP model's folder."
        ) from error
    if not model.num_images() or not all(image.has_pose for image in model.images.values()):
        raise InputError(f"The reference model {path} has no images, or one without a pose; pass a finished model.")
    return model


def _poses(model: Any, settings: Settings) -> Poses:
    if settings.options.method != "default":
        raise InputError("The paper's methods estimate each pair's pose; add estimate_two_view_geometries=True.")
    posed = (image for image in model.images.values() if image.has_pose)
    return {image.name: tuple(image.cam_from_world().matrix().ravel().tolist()) for image in posed}


def _fixed(settings: Settings, max_error: float, files: Hdf5Input) -> Settings:
    """hloc's limit is a distance to the epipolar line in units of `uncertainty`; a Sampson distance is 1/√2 of it."""
    uncertainties = [files.entries[name].uncertainty or 1.0 for name in files.paired]
    threshold_px = max_error * statistics.geometric_mean(uncertainties) / math.sqrt(2)
    options = replace(settings.options, threshold_px=threshold_px, scale_per_pair=len(set(uncertainties)) > 1)
    return replace(settings, options=options)


def _command() -> int:
    parser = parser_for("triangulation", "Import hloc's files, verify the matches under known poses, and triangulate.")
    parser.add_argument("--reference_sfm_model", "--reference_model", dest="reference_model", type=Path, required=True)
    parser.add_argument("--estimate_two_view_geometries", action="store_true")
    return run_command(parser, main)


if __name__ == "__main__":
    sys.exit(_command())
