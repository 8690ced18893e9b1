"""Run one of COLMAP's mappers on a verified database, and lay out its models as hloc does."""

import logging
import shutil
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pycolmap
from tqdm import tqdm

from .errors import InputError
from .io.colmap.database import Database
from .io.colmap.native import quiet
from .io.colmap.sqlite import copy_database, transaction
from .io.folders import PathLike

MAPPERS = ("incremental", "global")


def check_mapper(mapper: str) -> None:
    if mapper not in MAPPERS:
        raise InputError(f"--mapper is {mapper!r}; it must be incremental or global.")
    if mapper == "global" and not hasattr(pycolmap, "global_mapping"):
        raise InputError(
            f"pycolmap {pycolmap.__version__} has no global mapper; upgrade to 4.0, or use --mapper incremental."
        )


def run_mapper(
    folder: Path,
    image_dir: PathLike | None,
    mapper: str,
    settings: Mapping[str, Any],
    progress: bool,
    verbose: bool = False,
) -> Any | None:
    """Map FOLDER/database.db. The largest model goes into the folder itself, others into models/N."""
    with TemporaryDirectory(prefix="mapping-", dir=folder) as name, quiet(not verbose):
        scratch = Path(name)
        database, models_dir = scratch / "database.db", scratch / "models"
        copy_database(folder / "database.db", database)  # pycolmap would migrate the original, and calibrate it
        models_dir.mkdir()
        with transaction(database, write=False) as connection:
            images = Database(connection, database).read_images().values()
        paths = str(database), str(image_dir or scratch), str(models_dir)
        if mapper == "global":
            if not all(image.camera.trusted for image in images):
                # By default the calibrator verifies the raw matches again at 1 px, replacing our inliers.
                calibration = {"reestimate_relative_pose": False, "random_seed": settings["random_seed"]}
                pycolmap.calibrate_view_graph(paths[0], calibration)
            models = pycolmap.global_mapping(*paths, dict(settings))
        else:
            with tqdm(desc="Mapping", total=len(images), unit="image", disable=not progress) as bar:
                models = pycolmap.incremental_mapping(
                    *paths,
                    {"extract_colors": image_dir is not None, **settings},
                    initial_image_pair_callback=lambda: bar.update(2 - bar.n),
                    next_image_callback=lambda: bar.update(1),
                )
        models = {index: model for index, model in models.items() if model.num_points3D()}
        if not models:
            if (folder / "images.bin").exists():
                logging.getLogger("simfitpp_sfm").warning(f"The model in {folder} is from an earlier run.")
            return None
        largest = max(models, key=lambda index: models[index].num_reg_images())
        _lay_out(models_dir, largest, folder)
        return models[largest]


def _lay_out(models_dir: Path, largest: int, folder: Path) -> None:
    for file in sorted((models_dir / str(largest)).glob("*.bin")):
        file.replace(folder / file.name)
    for stale in (folder / "models").glob("[0-9]*/*.bin"):  # an earlier run's smaller models
        stale.unlink()
    shutil.copytree(models_dir, folder / "models", dirs_exist_ok=True)
