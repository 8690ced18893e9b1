"""The one place that configures and runs COLMAP's mappers and its triangulator."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pycolmap

from ..errors import InputError, logger
from ..execution.progress import Progress
from ..io.colmap import models
from ..io.colmap.database import open_database
from ..io.colmap.native import as_options, colmap_says, quiet
from ..io.colmap.rigs import clear_rigs, has_unknown_mounting
from ..io.colmap.sqlite import copy_database
from ..io.folders import PathLike
from ..options import Options
from ..results.findings import USED_INLIERS, ViewGraph
from .view_graph_calibration import calibrate_copy

MAPPERS = ("incremental", "global")
# Enough to keep the incremental mapper on its way, where its model is not the final one.
FEWER_ADJUSTMENTS: dict[str, Any] = {
    "ba_local_max_refinements": 1,
    "ba_local_max_num_iterations": 10,
    "ba_global_max_refinements": 2,
    "ba_global_max_num_iterations": 25,
    "ba_global_function_tolerance": 1e-4,
    "ba_global_frames_ratio": 1.3,
    "ba_global_points_ratio": 1.3,
}
_MOST_RESTARTS = 12
_FIRST_IMAGES = 3  # a model that stalls with so few has cost next to nothing
_GOLDEN = 0.6180339887  # its multiples spread evenly, however few are taken
_CHOOSES_START = {"init_image_id1", "init_image_id2", "image_names"}
_MOST_THREADS = 16  # as in hloc: bundle adjustment gets slower beyond


def _is_colmap4() -> bool:
    return hasattr(pycolmap, "global_mapping")


def check_mapper(mapper: str) -> None:
    if mapper not in MAPPERS:
        raise InputError(f"--mapper is {mapper!r}; it must be incremental or global.")
    if mapper == "global" and not _is_colmap4():
        raise InputError(
            f"pycolmap {pycolmap.__version__} has no global mapper; upgrade to 4.0, or use --mapper incremental."
        )


@dataclass(frozen=True)
class MapperRun:
    """A verified database, and all that decides how COLMAP maps or triangulates it."""

    database: Path
    image_dir: PathLike | None
    options: Options
    mapper: str = field(default="incremental", kw_only=True)
    overrides: Mapping[str, Any] = field(default_factory=dict, kw_only=True)  # the user's own mapper options
    view_graph: ViewGraph | None = field(default=None, kw_only=True)
    verbose: bool = field(default=False, kw_only=True)

    def map_with_restarts(self, output: Path) -> dict[int, Any]:
        """All models that have points."""
        built = {number: model for number, model in self.map(output).items() if model.num_points3D()}
        if self.mapper == "incremental" and (better := self._restarted(built, output)):
            built[max(built, default=-1) + 1] = better
        return built

    def _restarted(self, built: Mapping[int, Any], scratch: Path) -> Any | None:
        """A larger model from another first image, if the mapper has stalled at under half of the forecast.

        It is greedy: under a guessed focal length a first pair can lead nowhere, and it keeps that pair's images from
        starting another model. Such runs are short. All of these together register at most twice the forecast.
        """
        graph = self.view_graph
        if not graph or graph.unlikely_images is None or _CHOOSES_START & self.overrides.keys():
            return None
        foreseen = sum(map(len, graph.components)) - len(graph.unlikely_images)
        best, most, spent = None, max((model.num_reg_images() for model in built.values()), default=0), 0
        if 2 * most >= foreseen:
            return None
        with open_database(self.database, write=False) as database:
            ids = [image.image_id for _, image in sorted(database.read_images().items())]
        starts = [ids[image] for image in sorted(set(range(len(ids))).difference(graph.unlikely_images))]
        for attempt in Progress(shown=self.options.progress).over("Restarting", range(_MOST_RESTARTS), "start"):
            if 2 * most >= foreseen or spent + foreseen / 2 > 2 * foreseen:
                break
            first = starts[int(attempt * _GOLDEN % 1 * len(starts))]
            options = replace(self.options, seed=(self.options.seed + 1 + attempt) % 2**31, progress=False)
            run = replace(self, options=options, overrides={**self.overrides, "init_image_id1": first})
            with TemporaryDirectory(dir=scratch) as folder:
                found = max(run.map(Path(folder)).values(), key=lambda model: model.num_reg_images(), default=None)
            size = found.num_reg_images() if found and found.num_points3D() else 0
            best, most, spent = found if size > most else best, max(most, size), spent + max(size - _FIRST_IMAGES, 0)
        return best

    def map(self, output: Path) -> dict[int, Any]:
        """All models, which COLMAP also writes into OUTPUT/N."""
        with self.on_copy(output) as copy:
            if self.mapper == "global":
                calibrate_copy(copy, self.options.seed)
            elif self.refuses_rigs(copy):
                logger.warning("The incremental mapper refuses a rig of unknown mounting, so it maps single images.")
                with open_database(copy, write=True) as database:
                    clear_rigs(database)
            return self.map_copy(copy, output)

    def refuses_rigs(self, copy: Path) -> bool:
        with open_database(copy, write=False) as database:
            return self.mapper == "incremental" and has_unknown_mounting(database)

    def map_copy(self, copy: Path, output: Path) -> dict[int, Any]:
        paths = str(copy), str(self.image_dir or copy.parent), str(output)
        if self.mapper == "global":
            return dict(pycolmap.global_mapping(*paths, self._shared_settings() | dict(self.overrides)))
        with open_database(copy, write=False) as database:
            images = database.count("images")
        with Progress(shown=self.options.progress).bar("Mapping", images, "image") as bar:
            built = (pycolmap.incremental_mapping if _is_colmap4() else _incremental_mapping_3)(
                *paths,
                self.incremental_settings(),
                initial_image_pair_callback=lambda: bar.update(2 - bar.n),
                next_image_callback=lambda: bar.update(1),
            )
        return dict(built)

    def triangulate(self, reference: Any, folder: Path) -> Any:
        """Photographs only give the points their colours, so their folder need not exist."""
        found = self.image_dir is not None and Path(self.image_dir).is_dir()
        if not found:
            logger.warning(f"There is no image folder {self.image_dir}, so the points get no colours.")
        with self.on_copy(folder) as copy:
            paths = str(copy), str(self.image_dir if found else copy.parent), str(copy.parent)
            model = pycolmap.triangulate_points(reference, *paths, options=self.incremental_settings())
        models.save_model(model, folder)
        return model

    @contextmanager
    def on_copy(self, folder: Path) -> Iterator[Path]:
        """A copy to work on, since pycolmap would migrate the original, and calibrate it."""
        with TemporaryDirectory(prefix="mapping-", dir=folder) as scratch, quiet(verbose=self.verbose):
            copy = Path(scratch) / "database.db"
            copy_database(self.database, copy)
            if self.view_graph and self.view_graph.wrong_mounting:
                with open_database(copy, write=True) as database:
                    clear_rigs(database)
            try:
                yield copy
            except InputError:
                raise
            except (ValueError, RuntimeError, IndexError) as error:
                raise InputError(
                    f"COLMAP cannot map {self.database} with these options ({colmap_says(error)}). "
                    "The database is whole."
                ) from error

    def _shared_settings(self) -> dict[str, Any]:
        options = self.options
        return {
            "random_seed": options.seed,
            "num_threads": options.workers or min(options.threads, _MOST_THREADS),
            "min_num_matches": min(options.min_inliers, USED_INLIERS),
        }

    def incremental_settings(self) -> Any:
        settings = pycolmap.IncrementalPipelineOptions(self._shared_settings())
        settings.extract_colors = self.image_dir is not None
        if self.view_graph and len(self.view_graph.components[0]) == 2:
            settings.triangulation.ignore_two_view_tracks = False
        if self.view_graph and self.view_graph.moves_forward:
            settings.mapper.init_max_forward_motion = 1.0
        settings.mergedict(self.view_graph.camera_limits if self.view_graph else {})
        settings.mergedict(dict(self.overrides))
        return settings


def load_matches(database: Path, settings: Any, **changes: Any) -> Any:
    """An incremental pipeline that holds the database in memory, and has closed it again."""
    settings, manager = as_options(type(settings), settings, "the options"), pycolmap.ReconstructionManager()
    settings.mergedict(changes)
    if _is_colmap4():
        with pycolmap.Database.open(str(database)) as opened:
            return pycolmap.IncrementalPipeline(settings, opened, manager)
    pipeline = pycolmap.IncrementalPipeline(settings, str(database.parent), str(database), manager)
    pipeline.load_database()
    return pipeline


def _incremental_mapping_3(
    database: str,
    image_dir: str,
    output: str,
    settings: Any,
    *,
    initial_image_pair_callback: Callable[[], object],
    next_image_callback: Callable[[], object],
) -> dict[int, Any]:
    """`incremental_mapping` as pycolmap 4 has it: that of 3.13 writes no model until the last is finished."""
    manager, events = pycolmap.ReconstructionManager(), pycolmap.IncrementalMapperCallback
    pipeline = pycolmap.IncrementalPipeline(settings, image_dir, database, manager)

    def write_finished() -> None:
        for number in range(manager.size()):
            if not (place := Path(output, str(number))).exists():
                place.mkdir()
                manager.get(number).write(str(place))

    pipeline.add_callback(events.INITIAL_IMAGE_PAIR_REG_CALLBACK, initial_image_pair_callback)
    pipeline.add_callback(events.NEXT_IMAGE_REG_CALLBACK, next_image_callback)
    pipeline.add_callback(events.LAST_IMAGE_REG_CALLBACK, write_finished)
    pipeline.run()
    manager.write(output)
    return {number: manager.get(number) for number in range(manager.size())}
