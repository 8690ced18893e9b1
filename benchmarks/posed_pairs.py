"""Lists of overlapping pairs with their true poses, from a scene folder or from a posebench file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pycolmap

from simfitpp_sfm.geometry.poses import essential_of
from simfitpp_sfm.geometry.rays import from_colmap, view
from simfitpp_sfm.io.hdf5.file_scene import FileScene
from simfitpp_sfm.io.hdf5.inputs import FileOptions, open_files
from simfitpp_sfm.kernels.geometry import epipolar
from simfitpp_sfm.scene import Array, Camera, Image, ImagePair, MatchBlock, MatchedPair, load_pair

AGREES = 0.003  # a match agrees with the reference within this share of the longer image side


@dataclass(frozen=True)
class PosedPair:
    pair: MatchedPair  # with the true cameras
    cam2_from_cam1: Array  # (3, 4)

    @property
    def overlaps(self) -> bool:
        """At least 50 matches, and over 30% of them, agree with the reference."""
        errors = epipolar.squared_errors(view(self.pair).rays, essential_of(self.cam2_from_cam1))
        agreeing = np.count_nonzero(errors < (AGREES * max(self.pair.camera1.side, self.pair.camera2.side)) ** 2)
        return bool(agreeing >= 50 and agreeing > 0.3 * len(errors))


def read_scene(folder: Path) -> list[PosedPair]:
    """Every listed pair of features.h5, matches.h5, pairs.txt and reference/."""
    model = pycolmap.Reconstruction(str(folder / "reference"))
    images = {image.name: image for image in model.images.values()}
    cameras = {name: from_colmap(model.cameras[image.camera_id], trusted=True) for name, image in images.items()}
    with open_files(folder / "features.h5", folder / "matches.h5", folder / "pairs.txt", FileOptions()) as files:
        scene = FileScene(files, {name: (name, camera) for name, camera in cameras.items()})
        poses = {name: image.cam_from_world() for name, image in images.items()}
        relative = {pair: (poses[pair.name2] * poses[pair.name1].inverse()).matrix() for pair in scene.pairs}
        return [PosedPair(load_pair(scene, pair, 0), np.ascontiguousarray(relative[pair])) for pair in scene.pairs]


def read_posebench(path: Path) -> list[PosedPair]:
    """One group for each pair: x1 and x2 (N, 2), R, t, and groups camera1 and camera2.

    A camera group holds `params`, and `model`, `width` and `height` as arrays of one element.
    """

    def camera(group: h5py.Group) -> Camera:
        size = int(group["width"][0]), int(group["height"][0])
        return Camera(group["model"].asstr()[0], *size, tuple(group["params"][:].tolist()), True)

    with h5py.File(path) as file:
        return [
            PosedPair(
                MatchedPair(
                    np.hstack([group["x1"][:], group["x2"][:]]),
                    camera(group["camera1"]),
                    camera(group["camera2"]),
                    seed,
                ),
                np.column_stack([group["R"][:], group["t"][:].ravel()]).astype(float),
            )
            for seed, group in enumerate(file.values())
        ]


class PairListScene:
    """The `Scene` in which each pair has two images of its own."""

    def __init__(self, pairs: list[MatchedPair]) -> None:
        self.images, self.num_matches = dict[str, Image](), dict[ImagePair, int]()
        self._keypoints = dict[str, Array]()
        for index, pair in enumerate(pairs):
            names = ImagePair(f"{2 * index:08d}", f"{2 * index + 1:08d}")
            self.images |= {
                name: Image(name, camera) for name, camera in zip(names, (pair.camera1, pair.camera2), strict=True)
            }
            self._keypoints |= {names.name1: pair.pixels[:, :2], names.name2: pair.pixels[:, 2:]}
            self.num_matches[names] = len(pair.pixels)

    def keypoints(self, name: str) -> Array:
        return self._keypoints[name]

    def matches(self, pair: ImagePair) -> Array:
        return np.repeat(np.arange(self.num_matches[pair], dtype=np.uint32)[:, None], 2, axis=1)

    def match_block(self, pairs: Sequence[ImagePair]) -> MatchBlock:
        return MatchBlock.of(list(map(self.matches, pairs)))


def without_calibration(pair: MatchedPair) -> MatchedPair:
    guesses = (Camera.guess(camera.width, camera.height) for camera in (pair.camera1, pair.camera2))
    return MatchedPair(pair.pixels, next(guesses), next(guesses), pair.seed)
