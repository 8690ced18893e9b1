"""Data and readers that several test files share."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pycolmap
import pytest

from simfitpp_sfm import cli
from simfitpp_sfm.geometry.rays import to_colmap
from simfitpp_sfm.scene import MatchedPair
from simfitpp_sfm.synthetic import CAMERA, make_pair

ROOT = Path(__file__).parent.parent
SHARED = Path(os.environ.get("SIMFITPP_DATA", ROOT.parent / "shared"))
SIGMAS = 2.5758
KNOWN = {"camera_model": "PINHOLE", "camera_params": CAMERA.params}
GUESS = CAMERA.guess(CAMERA.width, CAMERA.height)
K = to_colmap(CAMERA).calibration_matrix()
COMMAND = [sys.executable, "-m", "simfitpp_sfm"]

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="no evaluation data; set SIMFITPP_DATA to its folder")
needs_colmap4 = pytest.mark.skipif(not hasattr(pycolmap, "global_mapping"), reason="needs pycolmap 4")


def query(path, sql, values=()):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(sql, values).fetchall()


def geometries(path):
    return query(path, "SELECT * FROM two_view_geometries ORDER BY pair_id")


def dump(path):
    with closing(sqlite3.connect(path)) as connection:
        return list(connection.iterdump())


def write_database(path, scene, camera=CAMERA, ids=None, camera_of=None):
    """Cameras, images, keypoints and raw matches, written by pycolmap. `camera` may be a function of the name.

    Images share a camera if `camera_of` gives the same for their names; by default none do.
    """
    camera_ids = {}
    ids = dict(zip(scene.keypoints, ids or range(1, len(scene.keypoints) + 1), strict=True))
    with pycolmap.Database.open(str(path)) as database:
        for name, image_id in ids.items():
            if (key := camera_of(name) if camera_of else name) not in camera_ids:
                camera_ids[key] = database.write_camera(to_colmap(camera(name) if callable(camera) else camera))
            camera_id = camera_ids[key]
            database.write_image(pycolmap.Image(name=name, camera_id=camera_id, image_id=image_id), use_image_id=True)
            database.write_keypoints(image_id, scene.keypoints[name].astype(np.float32) + 0.5)
        for (a, b), matches in scene.matches.items():
            database.write_matches(ids[a], ids[b], matches.astype(np.uint32))
    return path


def read_by_name(path):
    """(geometry, pixels of its inliers) for each pair of names in order, as pycolmap reads them."""
    with pycolmap.Database.open(str(path)) as database:
        ids = {image.name: image.image_id for image in database.read_all_images()}
        found = {}
        for a in ids:
            for b in ids:
                if a < b and database.exists_matches(ids[a], ids[b]):
                    geometry = database.read_two_view_geometry(ids[a], ids[b])
                    inliers = geometry.inlier_matches
                    points = [database.read_keypoints(ids[n])[inliers[:, side], :2] for side, n in enumerate((a, b))]
                    found[a, b] = geometry, np.hstack(points).astype(float)
        return found


def sampson(F, pixels):
    """The textbook Sampson distance, in plain NumPy."""
    x1, x2 = (np.column_stack([pixels[:, at : at + 2], np.ones(len(pixels))]) for at in (0, 2))
    line2, line1 = x1 @ F.T, x2 @ F
    return np.abs((x2 * line2).sum(1)) / np.sqrt((line1[:, :2] ** 2 + line2[:, :2] ** 2).sum(1))


def transfer(H, points):
    moved = np.column_stack([points, np.ones(len(points))]) @ H.T
    return moved[:, :2] / moved[:, 2:]


def as_tuples(matrix):
    """As kernels take a matrix."""
    return tuple(map(tuple, np.asarray(matrix, float).tolist()))


def essential(pose):
    return np.cross(pose[:, 3], pose[:, :3].T).T


def fundamental(E):
    return np.linalg.inv(K).T @ E @ np.linalg.inv(K)


def degrees_apart(first, second):
    return np.degrees(np.arccos(np.clip((np.trace(first[:, :3].T @ second[:, :3]) - 1) / 2, -1, 1)))


def pair_of(pixels, camera=CAMERA, seed=0):
    return MatchedPair(np.asarray(pixels, float), camera, camera, seed)


def plane_pair(matches, seed, off_plane=0.0, baseline=1.0, sigma=0.5, outliers=0.2):
    """Pixels and pose of a pair that sees a plane, with the given share of points off it."""
    rng, pose = np.random.default_rng(seed), make_pair(20, 0, 0, seed)[1] * (1, 1, 1, baseline)
    first = rng.uniform((200, 150), (1400, 1050), (matches, 2))
    rays = np.column_stack([first, np.ones(matches)]) @ np.linalg.inv(K).T
    depth = np.where(np.arange(matches) < off_plane * matches, rng.uniform(4, 6, matches), 9 / (rays @ (0.2, 0.1, 1)))
    second = (rays * depth[:, None] @ pose[:, :3].T + pose[:, 3]) @ K.T
    pixels = np.hstack([first, second[:, :2] / second[:, 2:]]) + rng.normal(0, sigma, (matches, 4))
    return np.vstack([pixels, random_matches(int(outliers * matches), rng)]), pose


def random_matches(number, rng):
    return rng.uniform(0, (1600, 1200, 1600, 1200), (number, 4))


def run_cli(capsys, *arguments):
    status = cli.main([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


def run_process(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)


def write_photographs(folder, names, focal_35mm=None, size=CAMERA.size, model=None):
    image = pytest.importorskip("PIL.Image")
    exif = image.Exif()
    if focal_35mm:
        exif[0x8769] = {0xA405: focal_35mm}
    if model:  # a camera that says what and where it is
        exif[0x010F], exif[0x0110] = "Maker", model
        exif[0x8825] = {1: "N", 2: (47.0, 22.0, 1.0), 3: "E", 4: (8.0, 32.0, 1.0), 5: b"\0", 6: 400.0}
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        image.new("RGB", size, (200, 100, 50)).save(folder / name, exif=exif)
    return folder


def renamed(scene, names):
    new = dict(zip(scene.keypoints, names, strict=True))
    return type(scene)(
        scene.camera,
        {new[name]: pose for name, pose in scene.cam_from_world.items()},
        {new[name]: points for name, points in scene.keypoints.items()},
        {(new[a], new[b]): matches for (a, b), matches in scene.matches.items()},
        frozenset((new[a], new[b]) for a, b in scene.overlapping),
    )


def with_lookalike(scene, a, b):
    """Replace a pair's matches by a consistent set from another pose: image b seen upside down."""
    pixels = make_pair(300, 0.6, 0.7, 5)[0]
    pixels[:, 2:] = (1600, 1200) - pixels[:, 2:]
    keypoints = scene.keypoints | {
        n: np.vstack([scene.keypoints[n], pixels[:, at : at + 2]]) for n, at in ((a, 0), (b, 2))
    }
    matches = np.arange(300)[:, None] + (len(scene.keypoints[a]), len(scene.keypoints[b]))
    return replace(scene, keypoints=keypoints, matches=scene.matches | {(a, b): matches})


def write_reference(scene, folder):
    """A text model with poses and no points, whose image ids run against the names."""
    camera = to_colmap(scene.camera)
    folder.mkdir()
    (folder / "cameras.txt").write_text(f"7 PINHOLE 1600 1200 {' '.join(map(str, camera.params))}\n")
    (folder / "points3D.txt").touch()
    with (folder / "images.txt").open("w") as file:
        for index, (name, pose) in enumerate(scene.cam_from_world.items()):
            values = [*np.roll(pycolmap.Rotation3d(pose[:, :3]).quat, 1), *pose[:, 3]]
            file.write(f"{50 - index} {' '.join(map(str, values))} 7 {name}\n\n")
    return folder
