"""The poses, intrinsics and points of a coarse reconstruction, and what it says about matches."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..calibration.calibrated_scene import CalibratedScene
from ..geometry.poses import unit
from ..geometry.rays import intrinsics_of, is_wide, pixel_rays
from ..kernels.coarse_sfm import judging, views
from ..kernels.coarse_sfm.track_points import note_depths
from ..kernels.coarse_sfm.views import NONE, Arrays
from ..scene import Array, MatchBlock
from ..view_graph.edges import Edges

# Prior deviations of the log focal length and of the distortion. A fisheye's are not refined.
GUESSED_SLACK, TRUSTED_SLACK = (0.5, 0.3), (0.03, 0.05)
_NO_TRACKS = np.empty((0, 3), np.int32), np.empty((0, 4)), np.empty(0, np.int32)
_UNTESTED = ("alone", "few_pairs")  # outcomes of self-calibration that say nothing of whether images share a lens


class Agreement(NamedTuple):
    """For each of some pairs, the numbers of its matches that a reconstruction confirms and refutes."""

    confirmed: Array
    refuted: Array

    @classmethod
    def of(cls, verdicts: Array, starts: Array) -> "Agreement":
        totals = (np.append(0, np.cumsum(verdicts == each)) for each in (judging.CONFIRMED, judging.REFUTED))
        return cls(*(np.diff(each[starts]) for each in totals))

    @property
    def agreeing(self) -> Array:
        return np.asarray(self.confirmed > self.refuted)


class CoarseReconstruction:
    """Posed images, and a depth for each keypoint that is on a track.

    So each image carries its own points, and any of them can be moved to try another arrangement. Each connected part
    of the scene has a frame and a scale of its own.
    """

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays
        self.part = np.full(len(arrays.views), NONE)  # the first image of each one's part
        self.loose_share = 0.0  # of the largest part's images: placed by a relative pose alone, at a guessed distance

    @classmethod
    def empty(cls, scene: CalibratedScene, edges: Edges) -> "CoarseReconstruction":
        """With each keypoint as a ray, and no image placed."""
        cameras, offsets = edges.cameras, edges.offsets
        posed, rays = np.zeros((len(cameras), views.VIEW_COLUMNS)), np.empty((offsets[-1], 3), np.float32)
        for image, camera in enumerate(cameras):
            rays[offsets[image] : offsets[image + 1]] = unit(pixel_rays(camera, edges.keypoints(image)))
            posed[image, views.FIELD] = camera.side / intrinsics_of(camera, undistort=False).pinhole[0]
        guessed = np.ones(len(cameras), bool)
        guessed[edges.endpoints[edges.table.records.calibrated[edges.rows]]] = False
        numbers: dict[Hashable, int] = {}
        keys = zip(_lens_keys(scene), guessed.tolist(), strict=True)
        posed[:, views.GROUP] = groups = [numbers.setdefault(key, len(numbers)) for key in keys]
        intrinsics, wide = np.zeros((len(numbers), views.INTRINSICS_COLUMNS)), np.array(list(map(is_wide, cameras)))
        slack = np.where(wide[:, None], 0, np.where(guessed[:, None], GUESSED_SLACK, TRUSTED_SLACK))
        intrinsics[groups, views.SLACK : views.SLACK + 2] = slack
        return cls(Arrays(posed, intrinsics, offsets, rays, np.zeros(len(rays), np.float32), *_NO_TRACKS))

    def copy(self) -> "CoarseReconstruction":
        """It shares the rays, which never change, and the depths, which `tracks` replaces."""
        other = CoarseReconstruction(
            self.arrays._replace(views=self.arrays.views.copy(), intrinsics=self.arrays.intrinsics.copy())
        )
        other.part, other.loose_share = self.part.copy(), self.loose_share
        return other

    def emptied(self) -> "CoarseReconstruction":
        """With the same rays and the cameras as given, and no image placed."""
        other = CoarseReconstruction(self.copy().arrays)
        other.arrays.intrinsics[:, [views.LOG_FOCAL, views.DISTORTION, views.PLACED]] = 0
        return other

    @contextmanager
    def tracks(self) -> Iterator[Arrays]:
        """Drop all points, to build them anew. Afterwards only their depths are kept."""
        size, offsets = len(self.arrays.rays), self.arrays.offsets
        nodes, most = np.full((size, 3), NONE, np.int32), size // 2 + 1
        nodes[:, views.IMAGE] = np.arange(len(self.part), dtype=np.int32).repeat(np.diff(offsets))
        self.arrays = self.arrays._replace(depths=np.zeros(size, np.float32))
        built = self.arrays._replace(nodes=nodes, points=np.empty((most, 4)), latest=np.zeros(most + 1, np.int32))
        yield built
        note_depths(built, np.arange(len(self.part)))

    @property
    def rotations(self) -> Array:
        """(N, 3, 3) camera from world. Like the centres and ranges, it can be written to."""
        return rotations_of(self.arrays.views)

    @property
    def centres(self) -> Array:
        return centres_of(self.arrays.views)

    @property
    def ranges(self) -> Array:
        """The typical distance from each image to its points."""
        return self.arrays.views[:, views.RANGE]

    @property
    def focal_scales(self) -> Array:
        """For each image, the factor on its given focal length."""
        return focal_scales_of(self.arrays, slice(None))

    def rays_of(self, image: int, nodes: Array) -> Array:
        """Unit rays (M, 3) of one image's nodes, at its adjusted focal length."""
        return unit(self.arrays.rays[nodes] * (1, 1, focal_scales_of(self.arrays, image)))

    def judge(self, block: MatchBlock, endpoints: Array, posed: Array | None = None) -> Array:
        """For each match of some pairs: CONFIRMED, REFUTED or UNJUDGED. `posed` (P, 2, C) stands in for their views."""
        verdicts, posed = (
            np.empty(len(block.matches), np.uint8),
            self.arrays.views[endpoints] if posed is None else posed,
        )
        judging.judge(self.arrays, posed.reshape(-1, views.VIEW_COLUMNS), *block, endpoints, verdicts)
        return verdicts


def focal_scales_of(arrays: Arrays, images: Array | slice | int) -> Array:
    return np.asarray(np.exp(arrays.intrinsics[arrays.views[images, views.GROUP].astype(int), views.LOG_FOCAL]))


def rotations_of(posed: Array) -> Array:
    """Of rows (..., VIEW_COLUMNS) of views."""
    return posed[..., : views.CENTRE].reshape(*posed.shape[:-1], 3, 3)


def centres_of(posed: Array) -> Array:
    return posed[..., views.CENTRE : views.CENTRE + 3]


def _lens_keys(scene: CalibratedScene) -> list[Hashable]:
    """Images share their intrinsics if they share a camera, or if self-calibration has pooled them."""
    keys: dict[str, Hashable] = {name: (image.camera_key, image.camera) for name, image in scene.images.items()}
    for number, group in enumerate(scene.groups):
        outcome, names = group.found.calibration.outcome, group.found.group.images
        if outcome == "unlike":
            keys |= {name: name for name in names}
        elif group.camera or not (outcome in _UNTESTED or group.found.group.camera.trusted):
            keys |= {name: number if name in group.images else name for name in names}
    return list(keys.values())
