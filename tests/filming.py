"""Scenes from any cameras, poses and points, for the tests of ways of capturing."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation
from support import geometries, write_database

from simfitpp_sfm import verify_database
from simfitpp_sfm.geometry.rays import to_colmap
from simfitpp_sfm.synthetic import CAMERA, SyntheticScene


def with_focal(focal_px):
    return CAMERA._replace(params=(focal_px, focal_px, 800.0, 600.0))


def pose_at(centre, yaw_deg=0.0, pitch_deg=0.0):
    """With no angles the camera looks along z."""
    rotation = Rotation.from_euler("YX", [yaw_deg, pitch_deg], degrees=True).as_matrix().T
    return np.column_stack([rotation, -rotation @ np.asarray(centre, float)])


def orbit(images, step_deg, distance=7.0):
    """Poses that look down at the origin from a circle."""
    poses = [pose_at((0, 0, 0), index * step_deg, -12) for index in range(images)]
    return [np.column_stack([pose[:, :3], (0, 0, distance)]) for pose in poses]


def box(number, low, high, seed=0):
    return np.random.default_rng(seed).uniform(low, high, (number, 3))


def surroundings(number, seed=0):
    """Points in all directions, 6 to 12 away."""
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(number, 3))
    return points * rng.uniform(6, 12, (number, 1)) / np.linalg.norm(points, axis=1, keepdims=True)


def film(poses, points, camera=CAMERA, sigma_px=0.5, window=None, seed=0):
    """Keypoint k of each image shows point k. A pair has the points that both see, and a tenth as many wrong matches.

    `camera` may be a list with one for each image.
    """
    rng, names = np.random.default_rng(seed), [f"{index:03d}.jpg" for index in range(len(poses))]
    cameras = camera if isinstance(camera, list) else [camera] * len(poses)
    keypoints, seen = {}, {}
    for name, pose, lens in zip(names, poses, cameras, strict=True):
        local = points @ pose[:, :3].T + pose[:, 3]
        pixels = to_colmap(lens).img_from_cam(local) + rng.normal(0, sigma_px, (len(points), 2))
        ahead = np.abs(local[:, :2]).max(axis=1) * lens.params[0] < lens.side * local[:, 2]
        seen[name] = ahead & ((pixels > 1) & (pixels < np.subtract(lens.size, 1))).all(axis=1)
        clutter = rng.uniform(1, np.subtract(lens.size, 1), (len(points) + len(points) // 5, 2))
        clutter[: len(points)][seen[name]] = pixels[seen[name]]
        keypoints[name] = clutter - 0.5
    matches = {}
    for (first, a), (second, b) in itertools.combinations(enumerate(names), 2):
        shared = np.flatnonzero(seen[a] & seen[b])
        if len(shared) >= 30 and second - first <= (window or len(names)):
            wrong = [len(points) + rng.permutation(len(points) // 5)[: len(shared) // 10] for _ in range(2)]
            matches[a, b] = np.vstack([np.column_stack([shared, shared]), np.column_stack(wrong)])
    return SyntheticScene(cameras[0], dict(zip(names, poses, strict=True)), keypoints, matches, frozenset(matches))


def with_still(scene, places, names=None, sigma_px=0.2):
    """Add keypoints at the same places of these images (or all), and match them in all of their pairs."""
    rng, names = np.random.default_rng(1), names or list(scene.keypoints)
    added = {name: np.vstack([scene.keypoints[name], rng.normal(places, sigma_px)]) for name in names}
    matches = dict(scene.matches)
    for a, b in itertools.combinations(names, 2):
        if (a, b) in matches:
            still = np.arange(len(places))[:, None] + (len(scene.keypoints[a]), len(scene.keypoints[b]))
            matches[a, b] = np.vstack([matches[a, b], still])
    return replace(scene, keypoints=scene.keypoints | added, matches=matches)


def film_heavy_tailed(points):
    """A fifth of the keypoints have three times the noise."""
    scene, rng = film(orbit(6, 8), box(points, -2, 2), sigma_px=0.3), np.random.default_rng(0)
    keypoints = {
        name: pixels + rng.normal(0, 0.85, pixels.shape) * (rng.random((len(pixels), 1)) < 0.2)
        for name, pixels in scene.keypoints.items()
    }
    return replace(scene, keypoints=keypoints)


def verified(scene, folder, camera=None, **options):
    """The result, and the inliers of all pairs as one array (N, 2)."""
    path = write_database(folder / "d.db", scene, camera or scene.camera)
    result = verify_database(path, workers=1, progress=False, **options)
    inliers = np.frombuffer(b"".join(row[3] or b"" for row in geometries(path)), "<u4").reshape(-1, 2)
    return result, inliers


def recall(scene, inliers, points):
    """The share of the true matches of `film`, for that many points, that are inliers."""
    return (inliers[:, 0] < points).sum() / sum((matches[:, 0] < points).sum() for matches in scene.matches.values())


def rejections(result):
    return result.to_dict()["rejections"]


def wander(images, seed=0):
    """Poses of a hand-held camera, which moves and turns about every axis in front of the origin."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform((-3, -1.5, -9), (3, 1.5, -6), (images, 3))
    turns = np.column_stack([-centres[:, 1] / 8, centres[:, 0] / 8, np.zeros(images)]) + rng.normal(
        0, 0.12, (images, 3)
    )
    rotations = Rotation.from_rotvec(turns).as_matrix()
    return [
        np.column_stack([rotation, -rotation @ centre]) for rotation, centre in zip(rotations, centres, strict=True)
    ]
