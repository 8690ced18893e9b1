"""Pairs side by side, which is how they cross into compiled code and travel to workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..geometry.poses import with_unit_baseline
from ..geometry.rays import NO_RAYS, camera_row, foreign_rays
from ..kernels.geometry import unprojection
from ..kernels.geometry.match_blocks import gather_pixels
from ..options import Options
from ..scene import Array, Camera, ImagePair, MatchedPair, Scene, pair_seeds, relative_pose
from .records import Problems


class PairBatch(NamedTuple):
    pixels: Array  # (M, 4) of all matches
    starts: Array  # (P + 1,) of each pair's matches
    cameras: Sequence[Camera]
    endpoints: Array  # (P, 2) into `cameras`
    seeds: Array
    poses: Array | None = None  # (P, 3, 4), with NaN where they are not known

    @classmethod
    def of(cls, pair: MatchedPair) -> "PairBatch":
        poses = None if pair.cam2_from_cam1 is None else pair.cam2_from_cam1[None]
        starts, endpoints = np.array([0, len(pair.pixels)]), np.array([[0, 1]])
        return cls(pair.pixels, starts, [pair.camera1, pair.camera2], endpoints, np.array([pair.seed]), poses)

    @classmethod
    def load(cls, scene: Scene, pairs: Sequence[ImagePair], seed: int) -> "PairBatch":
        places: dict[str, int] = {}
        endpoints = np.array([places.setdefault(name, len(places)) for pair in pairs for name in pair]).reshape(-1, 2)
        images, keypoints = [scene.images[name] for name in places], list(map(scene.keypoints, places))
        offsets, block = np.cumsum([0, *map(len, keypoints)]), scene.match_block(pairs)
        pixels = gather_pixels(block.matches, block.starts, offsets[endpoints], np.concatenate(keypoints))
        poses = None
        if any(image.cam_from_world for image in images):
            known = (relative_pose(images[first], images[second]) for first, second in endpoints.tolist())
            poses = np.array([np.full((3, 4), np.nan) if pose is None else pose for pose in known])
        return cls(pixels, block.starts, [image.camera for image in images], endpoints, pair_seeds(seed, pairs), poses)

    @property
    def size(self) -> int:
        return len(self.endpoints)

    def pair(self, index: int) -> MatchedPair:
        pose = None if self.poses is None or np.isnan(self.poses[index, 0, 0]) else self.poses[index]
        (first, second), (start, stop) = self.endpoints[index], self.starts[index : index + 2]
        return MatchedPair(
            self.pixels[start:stop], self.cameras[first], self.cameras[second], int(self.seeds[index]), pose
        )

    def only(self, kept: Array) -> "PairBatch":
        """Return the batch with only the matches that `kept` (M,) masks."""
        return self._replace(pixels=self.pixels[kept], starts=np.cumsum(np.append(0, kept))[self.starts])

    def problems(
        self, thresholds_px: Array | float, options: Options, *, use_calibration: Array | bool = True
    ) -> Problems:
        """The settings of each pair, as the kernels of the built-in estimator take them."""
        problems, rows = Problems.zeros(self.size), np.array(list(map(camera_row, self.cameras)))[self.endpoints]
        trusted, spherical = rows[:, :, unprojection.TRUSTED], rows[:, :, unprojection.SPHERICAL]
        problems.start, problems.stop, problems.seed = self.starts[:-1], self.starts[1:], self.seeds
        problems.cameras, problems.pose = rows, np.nan if self.poses is None else with_unit_baseline(self.poses)
        problems.threshold = thresholds_px
        problems.homography_threshold = thresholds_px * options.homography_factor
        # COLMAP has no F for a sphere.
        problems.calibrated = use_calibration * trusted[:, 0] * trusted[:, 1] + spherical[:, 0] + spherical[:, 1]
        problems.sigmas, problems.alpha, problems.chance_test = options.sigmas, options.alpha, options.chance_test
        problems.min_inliers, problems.max_iterations = options.min_inliers, options.max_iterations
        # A threshold that the user gave is a limit on the error under the very pose that they gave.
        problems.adjusts_pose = options.threshold_px is None
        problems.watermark_test = problems.searches = problems.estimates_essential = True
        return problems

    def kernel_input(self) -> tuple[Array, Array]:
        """The pixels as float64, and the rays of those cameras that kernels cannot unproject."""
        pixels = np.array(self.pixels, np.float64, order="C")
        if all(camera_row(camera)[unprojection.KIND] != unprojection.FOREIGN for camera in self.cameras):
            return pixels, NO_RAYS
        return pixels, np.concatenate([foreign_rays(self.pair(index)) for index in range(self.size)], axis=1)


def lack_focal_length(problems: Problems) -> Array:
    """Which pairs have a fisheye without a focal length."""
    rows = problems.cameras
    known = rows[:, :, unprojection.TRUSTED] + rows[:, :, unprojection.SPHERICAL]
    return np.asarray((rows[:, :, unprojection.WIDE] > known).any(axis=1))


class BatchTask(NamedTuple):
    """A pure function with all that it needs for some pairs, so that any worker can run it."""

    function: Callable[..., Any]
    batch: PairBatch
    arguments: dict[str, Any]

    def run(self) -> Any:
        return self.function(self.batch, **self.arguments)


class Codec(NamedTuple):
    """From a batch's result to JSON values, and back."""

    to_json: Callable[[Any], Any]
    from_json: Callable[[Any], Any]


Task = Callable[[Sequence[ImagePair]], BatchTask]  # makes that of a batch of pairs
Results = Iterator[tuple[Sequence[ImagePair], Any]]  # batches, each with its task's result


class Workers(Protocol):
    """Runs the steps' batches, on threads or a cluster, and shows their progress."""

    def run(self, pairs: Sequence[ImagePair], task: Task, saved: tuple[str, Codec] | None = None) -> Results:
        """In order, unless they are `saved` under a name: then those that an interrupted run finished come first."""

    def counting(
        self, title: str | None, most: int, unit: str = "pair"
    ) -> AbstractContextManager[Callable[[int], Any]]:
        """Gives a function to call with each number of items that are done. Work without a title is not shown."""
