"""Stand-in for `hloc.reconstruction`, as a module and as a command."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pycolmap

from ..build import with_model
from ..errors import InputError, logger
from ..io.colmap.cameras import CameraOptions
from ..io.colmap.database import open_database
from ..io.colmap.listing import copy_listing
from ..io.colmap.native import scratch_database
from ..io.colmap.photographs import Photographs
from ..io.colmap.target import Target
from ..io.folders import as_path, check_folder
from ..io.hdf5.inputs import Hdf5Input, open_files
from ..mapping.mappers import MapperRun
from ..mapping.model_building import MappingOptions, build_models
from ..options import Options
from ..report.summary import model_lines
from ..results.findings import Findings, Mapped
from ._arguments import mapper_overrides, parse_option_args, parser_for, run_command, settings_for, with_given_cameras
from ._database import require_features, write_unverified, write_verified
from ._handles import import_features, import_matches
from .triangulation import OutputCapture, estimation_and_geometric_verification

__all__ = [
    "OutputCapture",
    "create_empty_db",
    "estimation_and_geometric_verification",
    "get_image_ids",
    "import_features",
    "import_images",
    "import_matches",
    "incremental_mapping",
    "main",
    "parse_option_args",
    "run_reconstruction",
]


def main(
    sfm_dir: Path,
    image_dir: Path,
    pairs: Path,
    features: Path,
    matches: Path,
    camera_mode: Any = pycolmap.CameraMode.AUTO,
    verbose: bool = False,
    skip_geometric_verification: bool = False,
    min_match_score: float | None = None,
    image_list: list[str] | None = None,
    image_options: Any = None,
    mapper_options: Any = None,
    *,
    plain_mapper: bool = False,
    refine_principal_point: bool = False,
    **options: Any,
) -> Any:
    """Import, verify and map as hloc does. Returns the largest `pycolmap.Reconstruction`, or None.

    Further keywords are this package's options, and `report`.
    """
    sfm_dir, image_dir = as_path(sfm_dir, "sfm_dir"), as_path(image_dir, "image_dir")
    overrides, mapping = mapper_overrides(mapper_options), MappingOptions(plain_mapper, refine_principal_point)
    given = {"image_dir": image_dir, "camera_mode": camera_mode, "min_match_score": min_match_score}
    settings = settings_for({"update_cameras": True} | options | given, overrides)  # this run makes them
    check_folder(sfm_dir / "models")
    photographs = Photographs(image_dir, settings.cameras.mode, settings.cameras.reader(image_options), verbose=verbose)
    if photographs.reader.camera_params:
        settings = with_given_cameras(settings)
    with open_files(features, matches, pairs, settings.files) as files, scratch_database() as listing:
        _list_photographs(listing, photographs, _chosen(image_list), files)
        target, result = Target(sfm_dir / "database.db", listing=listing), None
        if skip_geometric_verification:
            write_unverified(target, files, settings)
        else:
            result = write_verified(target, files, settings)
    pycolmap.logging.set_log_destination(pycolmap.logging.INFO, str(sfm_dir / "colmap.LOG."))
    graph = result.view_graph if result else None
    run = MapperRun(target.path, image_dir, settings.options, overrides=overrides, view_graph=graph, verbose=verbose)
    model, mapped = _largest_model(run, sfm_dir, result, mapping)
    if result:
        lines = model_lines(with_model(result, model, mapped, sfm_dir, settings))
        if settings.options.progress:
            print(*lines, sep="\n", file=sys.stderr)
    return model


def create_empty_db(database_path: Path) -> None:
    """It replaces any database of that name."""
    with Target(as_path(database_path, "database_path"), blank=True).open():
        pass


def import_images(
    image_dir: Path,
    database_path: Path,
    camera_mode: Any,
    image_list: list[str] | None = None,
    options: Any = None,
) -> None:
    """COLMAP's import, with a warning for any photograph that it passes over."""
    folder, chosen = as_path(image_dir, "image_dir"), _chosen(image_list)
    cameras = CameraOptions(folder, camera_mode)
    if not any(folder.iterdir()):
        raise OSError(f"There are no images in {folder}.")  # the type that hloc raises
    photographs = Photographs(folder, cameras.mode, cameras.reader(options))
    with Target(as_path(database_path, "database_path")).open() as database, scratch_database() as scratch:
        with open_database(scratch, write=True) as listing:  # pycolmap would migrate the database itself
            copy_listing(database, listing)
        photographs.import_into(scratch, chosen)
        with open_database(scratch, write=False) as listing:
            copy_listing(listing, database)
        for warning in photographs.left_out(chosen or photographs.file_names(), database.read_images(), "file"):
            logger.warning(warning)


def get_image_ids(database_path: Path) -> dict[str, int]:
    with open_database(as_path(database_path, "database_path"), write=False) as database:
        return {name: image.image_id for name, image in database.read_images().items()}


def incremental_mapping(database_path: Path, image_dir: Path, sfm_path: Path, options: Any = None) -> dict[int, Any]:
    """All models by their number, which are also written to SFM_PATH/N."""
    run = _mapper_run(database_path, image_dir, options, verbose=pycolmap.logging.alsologtostderr)
    return run.map(_made(sfm_path, "sfm_path"))


def run_reconstruction(
    sfm_dir: Path,
    database_path: Path,
    image_dir: Path,
    verbose: bool = False,
    options: Any = None,
    *,
    plain_mapper: bool = False,
    refine_principal_point: bool = False,
) -> Any:
    """The largest model, which is also written to `sfm_dir`; or None."""
    run, mapping = (
        _mapper_run(database_path, image_dir, options, verbose=verbose),
        MappingOptions(plain_mapper, refine_principal_point),
    )
    return _largest_model(run, _made(sfm_dir, "sfm_dir"), None, mapping)[0]


def _chosen(image_list: Sequence[Any] | None) -> list[str] | None:
    """An empty list means all images."""
    if isinstance(image_list, str | Path):
        raise InputError(f"image_list is {image_list!r}; it must be a list of image names.")
    return None if image_list is None else [str(name) for name in image_list] or None


def _list_photographs(listing: Path, photographs: Photographs, chosen: list[str] | None, files: Hdf5Input) -> None:
    photographs.import_into(listing, chosen)
    with open_database(listing, write=False) as database:
        imported = database.read_images()
    if chosen:
        files.require(chosen, "image_list")
    wanted = chosen or [name for name in files.entries if name in files.paired or photographs.has(name)]
    photographs.account_for(wanted, imported, files)
    require_features(files, imported, "image_list" if chosen else f"the image folder {photographs.folder}")


def _made(folder: Path, name: str) -> Path:
    folder = check_folder(as_path(folder, name))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _mapper_run(database: Path, image_dir: Path, options: Any, *, verbose: bool) -> MapperRun:
    overrides = mapper_overrides(options, "options")
    return MapperRun(as_path(database, "database_path"), image_dir, Options(), overrides=overrides, verbose=verbose)


def _largest_model(
    run: MapperRun, sfm_dir: Path, result: Findings | None, options: MappingOptions
) -> tuple[Any, Mapped]:
    (sfm_dir / "models").mkdir(exist_ok=True)
    model, mapped = build_models(run, sfm_dir, result, options)
    if model is None:
        logger.error("The mapper built no model.")
    return model, mapped


def _command() -> int:
    parser = parser_for("reconstruction", "Import hloc's files, verify the matches, and map.")
    parser.add_argument("--camera_mode", default="AUTO", choices=list(pycolmap.CameraMode.__members__))
    parser.add_argument("--image_options", nargs="+", default=[], metavar="KEY=VALUE", help="COLMAP's reader options")
    parser.add_argument("--rig_config", type=Path, help="COLMAP's rig configuration file")
    parser.add_argument("--plain_mapper", action="store_true", help="map with COLMAP's mapper alone, which is slower")
    parser.add_argument("--refine_principal_point", action="store_true", help="where the views determine it")
    return run_command(parser, main)


if __name__ == "__main__":
    sys.exit(_command())
