"""Cameras, images and pairs as plain data, and what the stage needs from any source of matches."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]


class Camera(NamedTuple):
    """A COLMAP camera. `trusted` is its prior-focal-length flag; without it the parameters are only a guess."""

    model: str
    width: int
    height: int
    params: tuple[float, ...]
    trusted: bool

    @classmethod
    def guess(cls, width: int, height: int) -> "Camera":
        """What COLMAP assumes of an image without EXIF."""
        return cls("SIMPLE_RADIAL", width, height, (1.2 * max(width, height), width / 2, height / 2, 0.0), False)

    @property
    def side(self) -> int:
        return max(self.width, self.height)


@dataclass(frozen=True)
class Image:
    name: str
    camera: Camera
    uncertainty: float | None = None  # hloc's figure for the keypoints' noise, in pixels
    cam_from_world: tuple[float, ...] | None = None  # a known pose: the rows of [R | t]


@dataclass(frozen=True)
class Pair:
    """All that work on one pair needs. `pixels` is (N, 4) float32 or float64: x1, y1, x2, y2 of each match."""

    pixels: Array
    camera1: Camera
    camera2: Camera
    seed: int
    cam2_from_cam1: Array | None = None  # (3, 4), where both poses are known


class Scene(Protocol):
    """Images sorted by name, and pairs (P, 2) of their indices, sorted, with the smaller index first.

    This order, and the sorted order of each pair's matches, keeps results independent of image ids and file order.
    """

    @property
    def images(self) -> Sequence[Image]: ...

    @property
    def pairs(self) -> Array: ...

    def keypoints(self, image: int, /) -> Array:
        """(K, 2) float32, with the top-left pixel's centre at (0.5, 0.5)."""

    def matches(self, pair: int) -> Array:
        """(M, 2) uint32 keypoint indices, checked and in `sort_matches` order."""


def match_keys(matches: Array) -> Array:
    """One sortable integer for each row of (M, 2) uint32 matches."""
    return np.ascontiguousarray(matches[:, ::-1], "<u4").view("<u8").ravel()


def sort_matches(matches: Array) -> Array:
    """Matches in ascending order, without repeats."""
    if not np.count_nonzero(matches[1:, 0] <= matches[:-1, 0]):
        return matches
    return np.unique(match_keys(matches)).view("<u4").reshape(-1, 2)[:, ::-1]


def pair_names(scene: Scene, pair: int) -> tuple[str, str]:
    first, second = scene.pairs[pair].tolist()
    return scene.images[first].name, scene.images[second].name


def pair_seed(seed: int, name1: str, name2: str) -> int:
    digest = hashlib.blake2b(f"{seed}\0{name1}\0{name2}".encode(errors="surrogateescape"), digest_size=4).digest()
    return int.from_bytes(digest, "little") >> 1


def load_pair(scene: Scene, pair: int, seed: int) -> Pair:
    first, second = scene.pairs[pair].tolist()
    image1, image2, matches = scene.images[first], scene.images[second], scene.matches(pair)
    points = scene.keypoints(first).take(matches[:, 0], 0), scene.keypoints(second).take(matches[:, 1], 0)
    seed = pair_seed(seed, image1.name, image2.name)
    return Pair(np.concatenate(points, 1), image1.camera, image2.camera, seed, _relative_pose(image1, image2))


def _relative_pose(image1: Image, image2: Image) -> Array | None:
    if image1.cam_from_world is None or image2.cam_from_world is None:
        return None
    first, second = np.reshape(image1.cam_from_world, (3, 4)), np.reshape(image2.cam_from_world, (3, 4))
    rotation = second[:, :3] @ first[:, :3].T
    return np.column_stack([rotation, second[:, 3] - rotation @ first[:, 3]])
