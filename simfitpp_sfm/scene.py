"""Cameras, images and pairs as plain data, and what the steps need from any source of matches."""

import hashlib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
NO_MATCHES = np.zeros((0, 2), np.uint32)


class Camera(NamedTuple):
    """A COLMAP camera. `trusted` is its prior-focal-length flag; without it the parameters are only a guess."""

    model: str
    width: int
    height: int
    params: tuple[float, ...]
    trusted: bool
    learned: bool = False  # by this run. Its distortion then holds even if its focal length is not trusted

    @classmethod
    def guess(cls, width: int, height: int) -> "Camera":
        """What COLMAP assumes of an image without EXIF."""
        return cls(
            "SIMPLE_RADIAL", width, height, (1.2 * max(width, height), width / 2, height / 2, 0.0), trusted=False
        )

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height

    @property
    def side(self) -> int:
        return max(self.width, self.height)


class Mount(NamedTuple):
    """An image's place in a rig of several cameras."""

    rig: int
    frame: str  # the name of its first image
    cam_from_rig: tuple[float, ...] | None  # the rows of [R | t]. None unless the whole rig's mounting is known

    @property
    def pose(self) -> Array:
        return np.reshape(self.cam_from_rig or (), (3, 4))


class Position(NamedTuple):
    """A prior on where an image was taken."""

    coordinates: tuple[float, ...]  # latitude, longitude and height if it is geographic, else x, y and z
    geographic: bool
    variance: float | None  # along a horizontal axis, in square metres or the coordinates' unit


@dataclass(frozen=True)
class Image:
    name: str
    camera: Camera
    uncertainty: float | None = None  # hloc's figure for the keypoints' noise, in pixels
    cam_from_world: tuple[float, ...] | None = None  # a known pose: the rows of [R | t]
    camera_key: Hashable = None  # images with the same one share their camera
    mount: Mount | None = None
    position: Position | None = None

    @property
    def is_mounted(self) -> bool:
        """Whether its rays are known in the frame of a rig."""
        return bool(self.mount and self.mount.cam_from_rig and self.camera.trusted)


class ImagePair(NamedTuple):
    """What identifies a pair everywhere: its images' names, the smaller first."""

    name1: str
    name2: str

    @classmethod
    def of(cls, name: str, other: str) -> "ImagePair":
        return cls(name, other) if name < other else cls(other, name)

    def __str__(self) -> str:
        return f"{self.name1!r}, {self.name2!r}"


class Overrules(NamedTuple):
    """The pairs that the user has called true, and false."""

    keep: frozenset[ImagePair] = frozenset()
    reject: frozenset[ImagePair] = frozenset()


@dataclass(frozen=True)
class MatchedPair:
    """All that work on one pair needs. `pixels` is (N, 4) float32 or float64: x1, y1, x2, y2 of each match."""

    pixels: Array
    camera1: Camera
    camera2: Camera
    seed: int
    cam2_from_cam1: Array | None = None  # (3, 4), where both poses are known


Kept = Callable[[ImagePair], Array | None]  # the mask of a pair's matches that are to be used; None for all


class MatchBlock(NamedTuple):
    """The matches of some pairs, which the caller may change; see `kernels.geometry.match_blocks`."""

    matches: Array  # (M, 2) uint32
    starts: Array  # (P + 1,)

    @classmethod
    def of(cls, matches: Sequence[Array]) -> "MatchBlock":
        starts = np.cumsum([0, *map(len, matches)])
        return cls(np.concatenate(matches, out=np.empty((starts[-1], 2), np.uint32)), starts)

    def only(self, kept: Array) -> "MatchBlock":
        """With the matches that `kept` (M,) masks."""
        return MatchBlock(self.matches[kept], np.append(0, np.cumsum(kept))[self.starts])

    def parts(self) -> list[Array]:
        return [self.matches[start:stop] for start, stop in pairwise(self.starts.tolist())]


class Scene(Protocol):
    """Images and pairs in the order of their names.

    This order, and the sorted order of each pair's matches, keeps results independent of image ids and file order.
    """

    @property
    def images(self) -> Mapping[str, Image]: ...

    @property
    def num_matches(self) -> Mapping[ImagePair, int]:
        """The pairs to work on, with their numbers of raw matches."""

    def keypoints(self, name: str, /) -> Array:
        """(K, 2) float32, with the top-left pixel's centre at (0.5, 0.5)."""

    def matches(self, pair: ImagePair) -> Array:
        """(M, 2) uint32 keypoint indices, checked and in `sort_matches` order."""

    def match_block(self, pairs: Sequence[ImagePair], /) -> MatchBlock:
        """The same for one pair or more at once."""


def spans(sizes: Array, most_matches: int = 1 << 20, most_pairs: int = 4096) -> Iterator[slice]:
    """Split pairs with these numbers of matches into runs that fit into memory."""
    totals, start = np.cumsum(sizes), 0
    while start < len(sizes):
        fitting = int(np.searchsorted(totals, totals[start] - sizes[start] + most_matches, side="right"))
        stop = min(max(fitting, start + 1), start + most_pairs)
        yield slice(start, stop)
        start = stop


def match_keys(matches: Array) -> Array:
    """One sortable integer for each row of (M, 2) uint32 matches."""
    return np.ascontiguousarray(matches[:, ::-1], "<u4").view("<u8").ravel()


def sort_matches(matches: Array) -> Array:
    """Matches in ascending order, without repeats."""
    if not np.count_nonzero(matches[1:, 0] <= matches[:-1, 0]):
        return matches
    return np.unique(match_keys(matches)).view("<u4").reshape(-1, 2)[:, ::-1]


def has_known_poses(scene: Scene) -> bool:
    return any(image.cam_from_world is not None for image in scene.images.values())


def image_numbers(scene: Scene, pairs: Sequence[ImagePair]) -> Array:
    """(P, 2): the places of the pairs' images among the scene's."""
    places = dict(zip(scene.images, range(len(scene.images)), strict=True))
    return np.fromiter(map(places.__getitem__, chain.from_iterable(pairs)), np.int64, 2 * len(pairs)).reshape(-1, 2)


def frame_numbers(scene: Scene) -> Array:
    """For each image, the place of its frame's first image. An image that no known mounting ties is its own frame."""
    firsts: dict[str, int] = {}
    frames = (
        each.mount.frame if each.mount and each.mount.cam_from_rig else name for name, each in scene.images.items()
    )
    return np.array([firsts.setdefault(frame, number) for number, frame in enumerate(frames)], np.int64)


def pair_cameras(scene: Scene, pair: ImagePair) -> tuple[Camera, Camera]:
    return scene.images[pair.name1].camera, scene.images[pair.name2].camera


@lru_cache(maxsize=1 << 16)
def _name_hash(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(errors="surrogateescape"), digest_size=8).digest(), "little")


def pair_seeds(seed: int, pairs: Sequence[ImagePair]) -> Array:
    """31 bits for each pair, from the run's seed and the two names. The mixing is that of SplitMix64."""
    hashes = np.fromiter(map(_name_hash, chain.from_iterable(pairs)), np.uint64, 2 * len(pairs))
    bits = hashes[::2] * np.uint64(3) + hashes[1::2] + np.uint64(seed * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return np.asarray(bits >> np.uint64(33), np.int64)


def in_random_order(pairs: Sequence[ImagePair], seed: int) -> list[ImagePair]:
    return list(map(pairs.__getitem__, np.argsort(pair_seeds(seed, pairs), kind="stable").tolist()))


def load_pair(scene: Scene, pair: ImagePair, seed: int) -> MatchedPair:
    image1, image2, matches = scene.images[pair.name1], scene.images[pair.name2], scene.matches(pair)
    points = scene.keypoints(pair.name1).take(matches[:, 0], 0), scene.keypoints(pair.name2).take(matches[:, 1], 0)
    pixels = np.concatenate(points, 1)
    return MatchedPair(
        pixels, image1.camera, image2.camera, int(pair_seeds(seed, [pair])[0]), relative_pose(image1, image2)
    )


def relative_pose(image1: Image, image2: Image) -> Array | None:
    if image1.cam_from_world is None or image2.cam_from_world is None:
        return None
    first, second = np.reshape(image1.cam_from_world, (3, 4)), np.reshape(image2.cam_from_world, (3, 4))
    rotation = second[:, :3] @ first[:, :3].T
    return np.column_stack([rotation, second[:, 3] - rotation @ first[:, 3]])
