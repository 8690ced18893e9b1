"""Generated scenes with known noise, for the demo, the notebooks, the benchmarks and the tests."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

from ..scene import Array, Camera

CAMERA = Camera("PINHOLE", 1600, 1200, (1400.0, 1400.0, 800.0, 600.0), trusted=True)
RANDOM_LAYOUTS = ("uniform", "clusters", "paired clusters", "shared keypoints")


@dataclass(frozen=True)
class SyntheticScene:
    camera: Camera
    cam_from_world: dict[str, Array]  # (3, 4)
    keypoints: dict[str, Array]  # (K, 2), with hloc's origin: the top-left pixel's centre is (0, 0)
    matches: dict[tuple[str, str], Array]  # (M, 2)
    overlapping: frozenset[tuple[str, str]]

    def write_hloc(self, folder: Path) -> tuple[Path, Path, Path]:
        """Write features.h5, matches.h5 and pairs.txt as hloc would, and return their paths."""
        folder.mkdir(parents=True, exist_ok=True)
        paths = folder / "features.h5", folder / "matches.h5", folder / "pairs.txt"
        with h5py.File(paths[0], "w") as features:
            for name, keypoints in self.keypoints.items():
                features[f"{name}/keypoints"] = keypoints.astype(np.float32)
                features[f"{name}/image_size"] = self.camera.width, self.camera.height
        with h5py.File(paths[1], "w") as matches:
            for (a, b), indices in self.matches.items():
                partner = np.full(len(self.keypoints[a]), -1, np.int32)
                partner[indices[:, 0]] = indices[:, 1]
                group = matches.create_group(f"{a.replace('/', '-')}/{b.replace('/', '-')}")
                group["matches0"], group["matching_scores0"] = partner, (partner >= 0).astype(np.float16)
        paths[2].write_text("".join(f"{a} {b}\n" for a, b in self.matches), encoding="utf-8")
        return paths


def _pose(centre: Array, turn: Array) -> Array:
    rotation = Rotation.from_rotvec(turn).as_matrix()
    return np.column_stack([rotation, -rotation @ centre])


def _project(camera: Camera, cam_from_world: Array, points: Array) -> tuple[Array, Array]:
    """Pixels in a PINHOLE camera, and which of them it sees."""
    local = points @ cam_from_world[:, :3].T + cam_from_world[:, 3]
    pixels = local[:, :2] / local[:, 2:] * camera.params[:2] + camera.params[2:]
    return pixels, (local[:, 2] > 0) & ((pixels > 0) & (pixels < (camera.width, camera.height))).all(axis=1)


def make_pair(matches: int, sigma_px: float, outliers: float, seed: int) -> tuple[Array, Array]:
    """Shuffled matches (N, 4) between two views by CAMERA of a deep scene, and the true cam2_from_cam1 (3, 4)."""
    rng, size = np.random.default_rng(seed), (CAMERA.width, CAMERA.height)
    centre = np.array([rng.uniform(1, 2), *rng.normal(0, 0.4, 2)])
    pose = _pose(centre, np.array([0, centre[0] / 8, 0]) + rng.normal(0, 0.04, 3))
    first = rng.uniform(0, size, (4 * matches, 2))
    rays = np.column_stack([(first - CAMERA.params[2:]) / CAMERA.params[:2], np.ones(len(first))])
    second, seen = _project(CAMERA, pose, rays * rng.uniform(5, 12, (len(rays), 1)))
    pixels = np.hstack([first, second])[seen][:matches] + rng.normal(0, sigma_px, (matches, 4))
    wrong = round(outliers * matches)
    pixels[:wrong, 2:] = rng.uniform(0, size, (wrong, 2))
    return rng.permutation(pixels), pose


def make_random_pair(matches: int, layout: str, seed: int) -> Array:
    """Matches (N, 4) between views by CAMERA that share nothing, in one of RANDOM_LAYOUTS."""
    rng, size = np.random.default_rng(seed), (CAMERA.width, CAMERA.height) * 2
    pixels, centres = rng.uniform(0, size, (matches, 4)), rng.uniform(0, size, (rng.integers(1, 9), 4))
    first, second = rng.integers(len(centres), size=(2, matches))
    if layout == "shared keypoints":
        pixels[:, 2:] = pixels[rng.integers(matches // 10, size=matches), 2:]
    elif layout != "uniform":
        second = first if layout == "paired clusters" else second
        pixels = np.hstack([centres[first, :2], centres[second, 2:]]) + rng.normal(0, rng.uniform(8, 80), (matches, 4))
    return pixels


def make_scene(
    images: int = 14,
    sigma_px: float = 0.6,
    matches: int = 600,
    outliers: float = 0.4,
    seed: int = 0,
    camera: Camera = CAMERA,
    window: int | None = None,
) -> SyntheticScene:
    """Cameras pass along a deep facade. Distant ones share nothing, and their matches are all wrong.

    Each image is paired with the next `window` images, or with all. A pair has `matches` matches, of which at least
    the share `outliers` is wrong. `camera` must be a PINHOLE.
    """
    rng, size = np.random.default_rng(seed), (camera.width, camera.height)
    names = [f"{index:05d}.jpg" for index in range(images)]
    per_metre = matches // 4 + 1
    points = rng.uniform((-8, -4, 5), (images + 8, 4, 11), ((images + 16) * per_metre, 3))
    points = points[np.argsort(points[:, 0])]
    poses, keypoints, point_ids = {}, {}, {}
    for index, name in enumerate(names):
        poses[name] = _pose(np.array([index, 0, 0]) + rng.normal(0, (0.1, 0.4, 0.4)), rng.normal(0, 0.09, 3))
        nearby = np.arange(*np.searchsorted(points[:, 0], (index - 10, index + 10)))
        pixels, seen = _project(camera, poses[name], points[nearby])
        point_ids[name], clutter = nearby[seen], rng.uniform(0, size, (matches, 2))
        keypoints[name] = np.vstack([pixels[seen] + rng.normal(0, sigma_px, (seen.sum(), 2)), clutter]) - 0.5
    found, overlapping = {}, set()
    for index, a in enumerate(names):
        for b in itertools.islice(names, index + 1, None if window is None else index + 1 + window):
            shared = np.column_stack(np.intersect1d(point_ids[a], point_ids[b], return_indices=True)[1:])
            right = rng.permutation(shared)[: round(matches * (1 - outliers)) if len(shared) > matches / 8 else 0]
            unused = (np.delete(np.arange(len(keypoints[n])), right[:, side]) for side, n in enumerate((a, b)))
            wrong = np.column_stack([rng.choice(free, matches - len(right), replace=False) for free in unused])
            found[a, b] = np.vstack([right, wrong])
            overlapping |= {(a, b)} if len(right) else set()
    return SyntheticScene(camera, poses, keypoints, found, frozenset(overlapping))
