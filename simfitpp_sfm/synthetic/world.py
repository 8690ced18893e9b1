"""Photograph and match a world in which things can look alike.

A point has a position, a frame and a look, and copies share looks. Two keypoints of one look match with a chance that
falls with the change of viewpoint in the point's own frame, so a copy seen from the same side matches best.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..scene import Array, Camera
from . import SyntheticScene

CAMERA = Camera("PINHOLE", 1024, 768, (850.0, 850.0, 512.0, 384.0), trusted=True)
SIGMA_PX = 0.5
_DETECTED, _MATCHED, _OUTLIERS = 0.8, 0.8, 0.15
_HALF_ANGLE = np.radians(25)  # of viewpoint change, at which the chance of a match has halved
_SIGHT = 9.0  # metres


class Points(NamedTuple):
    positions: Array  # (N, 3), z up
    frames: Array  # (N, 3, 3) local from world; a point faces its local -y
    looks: Array  # (N,)

    def moved(self, shift: tuple[float, float, float] = (0, 0, 0), turn: float = 0.0) -> "Points":
        """A copy, turned about the z axis and then shifted."""
        rotation = Rotation.from_euler("z", turn).as_matrix()
        return Points(self.positions @ rotation.T + shift, self.frames @ rotation.T, self.looks)


class World(NamedTuple):
    parts: list[Points]
    cam_from_world: list[Array]  # (3, 4), in the order of capture


@dataclass(frozen=True)
class WorldScene(SyntheticScene):
    point_ids: dict[str, Array]  # (K,) the point behind each keypoint

    def is_true(self, name1: str, name2: str, matches: Array) -> Array:
        """Which matches (M, 2) are of one point, rather than of two copies or of chance."""
        return np.equal(self.point_ids[name1][matches[:, 0]], self.point_ids[name2][matches[:, 1]])


class _Photograph(NamedTuple):
    point_ids: Array
    pixels: Array
    looks: Array
    towards: Array  # (K, 3) from each point to the camera, in the point's frame


def capture(world: World, seed: int = 0, distortion: float = 0.0, window: int | None = None) -> WorldScene:
    """The names say nothing of the order of capture. Each image is paired with the next `window`, or with all.

    The radial `distortion` is in the keypoints but not in the camera, which makes a chain of poses drift.
    """
    rng, points = np.random.default_rng(seed), Points(*map(np.concatenate, zip(*world.parts, strict=True)))
    names = [f"{number:05d}.jpg" for number in rng.permutation(len(world.cam_from_world))]
    poses = dict(zip(names, world.cam_from_world, strict=True))
    taken = {name: _photograph(rng, points, pose, distortion) for name, pose in poses.items()}
    matches, overlapping = {}, set()
    for index, name in enumerate(names):
        for other in itertools.islice(names, index + 1, None if window is None else index + 1 + window):
            a, b = sorted((name, other))
            found = matches[a, b] = _match(rng, taken[a], taken[b])
            if np.any(taken[a].point_ids[found[:, 0]] == taken[b].point_ids[found[:, 1]]):
                overlapping.add((a, b))
    keypoints = {name: taken[name].pixels - 0.5 for name in sorted(names)}
    point_ids = {name: each.point_ids for name, each in taken.items()}
    return WorldScene(CAMERA, poses, keypoints, matches, frozenset(overlapping), point_ids)


def _photograph(rng: np.random.Generator, points: Points, pose: Array, distortion: float) -> _Photograph:
    centre = -pose[:, 3] @ pose[:, :3]
    ids = np.flatnonzero(np.abs(points.positions[:, 0] - centre[0]) < _SIGHT)
    local = (points.positions[ids] - centre) @ pose[:, :3].T
    on_plane = local[:, :2] / local[:, 2:]
    radius2 = (on_plane**2).sum(axis=1)
    pixels = on_plane * (1 + distortion * radius2[:, None]) * CAMERA.params[:2] + CAMERA.params[2:]
    towards = np.einsum("nij,nj->ni", points.frames[ids], centre - points.positions[ids])
    ranges = np.linalg.norm(towards, axis=1)
    in_view = (local[:, 2] > 0.3) & (radius2 < 1) & ((pixels > 0) & (pixels < CAMERA.size)).all(axis=1)
    facing = (towards[:, 1] < -0.3 * ranges) & (ranges < _SIGHT)
    seen = rng.permutation(np.flatnonzero(in_view & facing & (rng.random(len(ids)) < _DETECTED)))
    noisy = pixels[seen] + rng.normal(0, SIGMA_PX, (len(seen), 2))
    return _Photograph(ids[seen], noisy, points.looks[ids[seen]], towards[seen])


def _match(rng: np.random.Generator, first: _Photograph, second: _Photograph) -> Array:
    alike = np.argwhere(first.looks[:, None] == second.looks)
    towards1, towards2 = first.towards[alike[:, 0]], second.towards[alike[:, 1]]
    ranges1, ranges2 = np.linalg.norm(towards1, axis=1), np.linalg.norm(towards2, axis=1)
    angles = np.arccos(np.clip((towards1 * towards2).sum(axis=1) / ranges1 / ranges2, -1, 1))
    chances = _MATCHED * 0.5 ** ((angles / _HALF_ANGLE) ** 2 + np.log2(ranges1 / ranges2) ** 2)
    luck = rng.random(len(alike)) / (chances + 1e-12)
    matches = alike[np.argsort(luck)[: np.count_nonzero(luck < 1)]]
    wrong = rng.integers(0, (len(first.looks), len(second.looks)), (int(_OUTLIERS * len(matches)) + 5, 2))
    matches = np.concatenate([matches, wrong])
    for side in (0, 1):  # one to one: the luckier match keeps a keypoint
        matches = matches[np.sort(np.unique(matches[:, side], return_index=True)[1])]
    return matches
