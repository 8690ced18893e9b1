"""Run one of COLMAP's mappers on a verified database, and lay out its models as hloc does."""

import logging
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pycolmap

from .errors import InputError
from .execution.progress import Progress
from .findings import USED_INLIERS, ViewGraph
from .io.colmap.database import open_database
from .io.colmap.native import quiet
from .io.colmap.sqlite import copy_database
from .io.folders import PathLike
from .options import Options

MAPPERS = ("incremental", "global")
_MOST_THREADS = 16  # as in hloc: bundle adjustment gets slower beyond


def check_mapper(mapper: str) -> None:
    if mapper not in MAPPERS:
        raise InputError(f"--mapper is {mapper!r}; it must be incremental or global.")
    if mapper == "global" and not hasattr(pycolmap, "global_mapping"):
        raise InputError(
            f"pycolmap {pycolmap.__version__} has no global mapper; upgrade to 4.0, or use --mapper incremental."
        )


@dataclass(frozen=True)
class MapperRun:
    """A verified database, and all that decides how COLMAP maps or triangulates it."""

    database: Path
    image_dir: PathLike | None
    options: Options
    overrides: Mapping[str, Any] = field(default_factory=dict, kw_only=True)  # the user's own mapper options
    view_graph: ViewGraph | None = field(default=None, kw_only=True)
    verbose: bool = field(default=False, kw_only=True)

    def reconstruct(self, folder: Path, mapper: str = "incremental") -> Any | None:
        """The largest model goes into the folder itself, others into models/N."""
        with TemporaryDirectory(prefix="mapping-", dir=folder) as name:
            models_dir = Path(name) / "models"
            models_dir.mkdir()
            models = self.map(models_dir, mapper)
            models = {index: model for index, model in models.items() if model.num_points3D()}
            if not models:
                if (folder / "images.bin").exists():
                    logging.getLogger("simfitpp_sfm").warning(f"The model in {folder} is from an earlier run.")
                return None
            largest = max(models, key=lambda index: models[index].num_reg_images())
            _lay_out(models_dir, largest, folder)
            return models[largest]

    def map(self, output: Path, mapper: str = "incremental") -> dict[int, Any]:
        """All models, which COLMAP also writes into OUTPUT/N."""
        with TemporaryDirectory(prefix="mapping-", dir=output) as scratch, quiet(verbose=self.verbose):
            copy = Path(scratch) / "database.db"
            copy_database(self.database, copy)  # pycolmap would migrate the original, and calibrate it
            with open_database(copy, write=False) as database:
                images = database.read_images().values()
            paths = str(copy), str(self.image_dir or scratch), str(output)
            if mapper == "global":
                if not all(image.camera.trusted for image in images):
                    # By default the calibrator verifies the raw matches again at 1 px, replacing our inliers.
                    calibration = {"reestimate_relative_pose": False, "random_seed": self.options.seed}
                    pycolmap.calibrate_view_graph(paths[0], calibration)
                return dict(pycolmap.global_mapping(*paths, self._shared_settings()))
            with Progress(shown=self.options.progress).bar("Mapping", len(images), "image") as bar:
                models = pycolmap.incremental_mapping(
                    *paths,
                    self._incremental_settings(),
                    initial_image_pair_callback=lambda: bar.update(2 - bar.n),
                    next_image_callback=lambda: bar.update(1),
                )
            return dict(models)

    def triangulate(self, reference: Any, folder: Path) -> Any:
        with quiet(verbose=self.verbose):
            paths = str(self.database), str(self.image_dir or folder), str(folder)
            return pycolmap.triangulate_points(reference, *paths, options=self._incremental_settings())

    def _shared_settings(self) -> dict[str, Any]:
        options = self.options
        return {
            "random_seed": options.seed,
            "num_threads": options.workers or min(options.threads, _MOST_THREADS),
            "min_num_matches": min(options.min_inliers, USED_INLIERS),
        }

    def _incremental_settings(self) -> Any:
        settings = pycolmap.IncrementalPipelineOptions(self._shared_settings())
        settings.extract_colors = self.image_dir is not None
        if self.view_graph and len(self.view_graph.components[0]) == 2:
            settings.triangulation.ignore_two_view_tracks = False
        settings.mergedict(dict(self.overrides))
        return settings


def _lay_out(models_dir: Path, largest: int, folder: Path) -> None:
    for file in sorted((models_dir / str(largest)).glob("*.bin")):
        file.replace(folder / file.name)
    for stale in (folder / "models").glob("[0-9]*/*.bin"):  # an earlier run's smaller models
        stale.unlink()
    shutil.copytree(models_dir, folder / "models", dirs_exist_ok=True)
