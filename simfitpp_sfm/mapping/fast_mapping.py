"""Find the poses on a subset of the tracks, then triangulate all matches and adjust.

The poses come from the coarse reconstruction, and where that has none from COLMAP's mapper.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pycolmap

from ..geometry.graphs import spanning_forest
from ..io.colmap.database import open_database
from ..io.colmap.inliers import Inliers, read_inliers, replace_inliers
from ..results.coarse_poses import CoarsePose
from .coarse_start import posed_model
from .mappers import FEWER_ADJUSTMENTS, MapperRun, load_matches
from .refinement import ON_ALL, ON_SUBSET, Refiner
from .rigidity import drop_loose_frames
from .track_selection import select_tracks
from .view_graph_calibration import calibrate_copy

# Matches for each image, and for each pair. Adjusting needs only enough to average the noise. The mapper must also
# find a first pair of 100 inliers, and 30 points for each further image; and it ignores a pair with under 15.
TO_ADJUST, TO_MAP = (100, 5), (300, 20)
# While COLMAP registers further images, its global adjustments are as short as it allows, since ours follow.
_ONLY_REGISTERING = {"ba_global_max_refinements": 1, "ba_global_function_tolerance": 1.0, "extract_colors": False}
_GLOBAL_MIN_MODEL_SIZE, _GLOBAL_MIN_ANGLE = 3, 1.0  # the global mapper's defaults


@dataclass(frozen=True)
class FastMapping:
    """One attempt, on a copy of the database that it may change."""

    run: MapperRun
    copy: Path
    settings: Any
    inliers: Inliers
    on_all: Refiner

    @classmethod
    def load(cls, run: MapperRun, copy: Path, sigma_px: float, advance: Callable[[], object]) -> "FastMapping":
        settings = run.incremental_settings()
        if run.mapper == "global":
            settings.triangulation.min_angle = settings.mapper.filter_min_tri_angle = _GLOBAL_MIN_ANGLE
        with open_database(copy, write=False) as database:
            inliers = read_inliers(database, settings.min_num_matches)
        pipeline = load_matches(copy, settings, **_ONLY_REGISTERING)
        on_all = Refiner(pipeline, settings, sigma_px, advance)
        return cls(run, copy, settings, inliers, on_all)

    def largest_component(self, without: Collection[str] = ()) -> list[str]:
        wanted = np.array([name not in without for name in self.inliers.names], bool)
        endpoints = self.inliers.endpoints[wanted[self.inliers.endpoints].all(axis=1)]
        components = spanning_forest(endpoints, len(self.inliers.names))[1]
        largest = components == np.bincount(components[wanted], minlength=1).argmax()
        return [self.inliers.names[image] for image in np.flatnonzero(wanted & largest)]

    def has_matches_to_spare(self) -> bool:
        """Otherwise the mapper gains little time on a subset, and may lose images that barely register."""
        return 2 * len(select_tracks(self.inliers, *TO_MAP).nodes) < len(self.inliers.nodes)

    def from_coarse(self, poses: Mapping[str, CoarsePose]) -> Any:
        self._keep_subset(*TO_ADJUST)
        on_subset = replace(self.on_all, pipeline=load_matches(self.copy, self.settings, min_num_matches=1))
        model = posed_model(on_subset.pipeline.database_cache, poses, self.settings)
        on_subset.refine(model, ON_SUBSET)
        return model

    def from_mapper(self, taken: Collection[str]) -> list[Any]:
        """Models of the images that are not taken yet, the largest first."""
        fewest = min(self.settings.min_model_size, len(self.inliers.names) // 2)
        fewest = max(_GLOBAL_MIN_MODEL_SIZE if self.run.mapper == "global" else fewest, 2) if taken else 2
        if (taken and not self.settings.multiple_models) or len(self.largest_component(taken)) < fewest:
            return []
        if self.run.refuses_rigs(self.copy):
            return []
        if self.run.mapper == "global":
            self._write(self.inliers)
            calibrate_copy(self.copy, self.run.options.seed)
        self._keep_subset(*TO_MAP)
        others = {"image_names": [name for name in self.inliers.names if name not in taken]} if taken else {}
        overrides = others if self.run.mapper == "global" else {**FEWER_ADJUSTMENTS, **self.run.overrides, **others}
        with TemporaryDirectory(dir=self.copy.parent) as output:
            built = replace(self.run, overrides=overrides).map_copy(self.copy, Path(output)).values()
        kept = sorted((each for each in built if each.num_reg_images() >= fewest), key=lambda m: -m.num_reg_images())
        return kept[: self.settings.max_num_models - bool(taken)]

    def complete(self, model: Any) -> None:
        """The subset's points go, since they would keep the tracks that they are a part of from being found whole."""
        for point in list(model.point3D_ids()):
            model.delete_point3D(point)
        self.on_all.refine(model, ON_ALL)
        before = model.num_reg_images()
        drop_loose_frames(model, self.inliers)
        if self.on_all.register_others(model) or model.num_reg_images() < before:
            self.on_all.refine(model, ON_ALL)

    def finish(self, model: Any) -> None:
        """As COLMAP's mappers leave a model: about ten units across or at its rigs' scale, with errors and colours."""
        model.normalize()
        pycolmap.align_reconstruction_to_orig_rig_scales(self.on_all.pipeline.database_cache.rigs, model)
        model.update_point_3d_errors()
        if self.settings.extract_colors:
            model.extract_colors_for_all_images(str(self.run.image_dir))

    def _keep_subset(self, per_image: int, per_pair: int) -> None:
        self._write(select_tracks(self.inliers, per_image, per_pair))

    def _write(self, inliers: Inliers) -> None:
        with open_database(self.copy, write=True) as database:
            replace_inliers(database, inliers)
