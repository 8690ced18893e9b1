"""Rigs: this package against stock verification followed by COLMAP's rig verification. It needs pycolmap 4.

A scene's folders are its cameras, and images of one name are a frame. The mounting is the reference's mean. Run it
with nothing else running: both sides get all cores, in one warm process, and known cameras.
"""

import shutil
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pycolmap
from common import find_scenes, load_judge, print_table, scene_parser

import simfitpp_sfm


def prepare(judge: Any, scene: Path, database: Path) -> None:
    judge.prepare(scene, database, "known")
    poses = defaultdict[str, dict[str, Any]](dict)
    for name, (_, pose) in judge.reference(scene).items():
        folder, _, frame = name.rpartition("/")
        poses[folder][frame] = pose
    first, *others = sorted(poses)
    cameras = [pycolmap.RigConfigCamera(ref_sensor=True, image_prefix=f"{first}/")]
    for folder in others:
        mounts = [pose * poses[first][frame].inverse() for frame, pose in poses[folder].items()]
        rotation = pycolmap.average_quaternions([each.rotation for each in mounts], [1.0] * len(mounts))
        mount = pycolmap.Rigid3d(rotation, np.mean([each.translation for each in mounts], axis=0))
        cameras.append(pycolmap.RigConfigCamera(image_prefix=f"{folder}/", cam_from_rig=mount))
    with pycolmap.Database.open(database) as tables:
        pycolmap.apply_rig_config([pycolmap.RigConfig(cameras=cameras)], tables)


def stock(judge: Any, scene: Path, database: Path) -> None:
    judge.stock(scene, database)
    pycolmap.geometric_verification(database, pycolmap.GeometricVerifierOptions(rig_verification=True))


def ours(judge: Any, scene: Path, database: Path) -> None:
    simfitpp_sfm.verify_database(database, progress=False)


def main() -> None:
    args, rows = scene_parser(__doc__, intrinsics=()).parse_args(), []
    judge = load_judge(args)
    for scene in find_scenes(args):
        with tempfile.TemporaryDirectory() as folder:
            prepare(judge, scene, prepared := Path(folder, "prepared.db"))
            ours(judge, scene, shutil.copyfile(prepared, Path(folder, "warm.db")))
            for verify in (ours, stock):
                copy, start = shutil.copyfile(prepared, Path(folder, f"{verify.__name__}.db")), time.perf_counter()
                verify(judge, scene, copy)
                seconds, pairs = time.perf_counter() - start, judge.score_pairs(scene, copy)
                model = judge.score_mapping(scene, copy, "global")
                cells = f"{pairs['correct_inliers']:,}", pairs["false_pairs"], model["auc5"], model["registered"]
                rows.append([scene.name, verify.__name__, f"{seconds:.2f}", *cells, f"{model['points']:,}"])
    header = ["Scene", "Verifier", "Seconds", "Correct inliers", "False pairs", "AUC@5", "Images", "Points"]
    print_table("Known cameras, global mapper", header, rows)


if __name__ == "__main__":
    main()
