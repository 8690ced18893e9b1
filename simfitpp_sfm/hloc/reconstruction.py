"""Stand-in for `hloc.reconstruction`."""

from pathlib import Path
from typing import Any

import pycolmap

from ..errors import logger
from ..io.colmap.database import open_database
from ..io.colmap.native import scratch_database
from ..io.colmap.photographs import Photographs
from ..io.folders import as_path
from ..io.hdf5.inputs import Hdf5Input, open_files
from ..mapping import MapperRun
from ..settings import Settings
from ._database import check_mapper_options, write_database

__all__ = ["main"]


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
    image_options: dict[str, Any] | None = None,
    mapper_options: dict[str, Any] | None = None,
    **options: Any,
) -> Any:
    """Import, verify and map as hloc does. Returns the largest `pycolmap.Reconstruction`, or None.

    Further keywords are this package's options, and `report`.
    """
    sfm_dir, image_dir, report = (
        as_path(sfm_dir, "sfm_dir"),
        as_path(image_dir, "image_dir"),
        options.pop("report", None),
    )
    given = {"image_dir": image_dir, "camera_mode": camera_mode, "min_match_score": min_match_score}
    settings = Settings.from_keywords(options | given, report=report)
    check_mapper_options(pycolmap.IncrementalPipelineOptions, mapper_options)
    photographs = Photographs(image_dir, settings.cameras.mode, settings.cameras.reader(image_options), verbose=verbose)
    source = f"the image folder {image_dir}" + (" with image_list" if image_list else "")
    database = sfm_dir / "database.db"
    with open_files(features, matches, pairs, settings.files) as files, scratch_database() as listing:
        _import_photographs(listing, photographs, image_list, files)
        result = write_database(
            database, listing, source, files, settings, skip_verification=skip_geometric_verification
        )
    pycolmap.logging.set_log_destination(pycolmap.logging.INFO, str(sfm_dir / "colmap.LOG."))
    (sfm_dir / "models").mkdir(exist_ok=True)
    graph = result.view_graph if result else None
    run = MapperRun(
        database, image_dir, settings.options, overrides=mapper_options or {}, view_graph=graph, verbose=verbose
    )
    model = run.reconstruct(sfm_dir)
    if model is None:
        logger.error("The mapper built no model.")
    return model


def _import_photographs(listing: Path, photographs: Photographs, image_list: Any, files: Hdf5Input) -> None:
    chosen = None if image_list is None or not len(image_list) else list(map(str, image_list))
    photographs.import_into(listing, chosen)
    if chosen:
        files.require(chosen, "image_list")
    wanted = chosen or [name for name in files.entries if name in files.paired or photographs.has(name)]
    with open_database(listing, write=False) as database:
        photographs.account_for(wanted, database.read_images(), files)
