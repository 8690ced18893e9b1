"""Why the search is our own: the time that each library needs for the epipolar estimates alone, on all cores.

Every estimator gets the learned threshold, our limit on samples and our confidence. Reading, learning, planes, the
chance test and writing are left out, so these times are floors for a verifier built on that library.
"""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import poselib
from common import find_scenes, print_table, scene_parser
from posed_pairs import read_scene

from simfitpp_sfm import learn_threshold
from simfitpp_sfm.geometry.rays import Views, view
from simfitpp_sfm.options import Options
from simfitpp_sfm.scene import MatchedPair
from simfitpp_sfm.synthetic import CAMERA, make_pair
from simfitpp_sfm.two_view.estimators import UNIT_CAMERA, plane_points
from simfitpp_sfm.two_view.verification import verify_pair

SAMPLES = Options().max_iterations
GUESS = CAMERA.guess(*CAMERA.size)
RANSAC = dict(min_iterations=40, max_iterations=SAMPLES, success_prob=0.999, dyn_num_trials_mult=1.0)


def poselib_e(views: Views, threshold: float) -> object:
    points1, points2, per_pixel = plane_points(views)
    ransac = RANSAC | dict(max_epipolar_error=threshold * per_pixel)
    return poselib.estimate_relative_pose(points1, points2, UNIT_CAMERA, UNIT_CAMERA, ransac, {})


def usac(method: int) -> Callable[[Views, float], object]:
    def run(views: Views, threshold: float) -> object:
        try:
            return cv2.findFundamentalMat(views.pixels[:, :2], views.pixels[:, 2:], method, threshold, 0.999, SAMPLES)
        except cv2.error:
            return None

    return run


ESTIMATORS: dict[str, Callable[[Views, float], object]] = {
    "PoseLib E": poselib_e,
    "PoseLib F": lambda v, t: poselib.estimate_fundamental(
        v.pixels[:, :2], v.pixels[:, 2:], RANSAC | dict(max_epipolar_error=t), {}
    ),
    "OpenCV USAC_DEFAULT F": usac(cv2.USAC_DEFAULT),
    "OpenCV USAC_MAGSAC F": usac(cv2.USAC_MAGSAC),
    "ours: F, plane, chance test and classification": lambda v, t: verify_pair(
        MatchedPair(v.pixels, GUESS, GUESS, 0), t, Options()
    ),
}


def main() -> None:
    scenes, jobs = find_scenes(scene_parser(__doc__, intrinsics=()).parse_args()), []
    for scene in scenes:
        pairs = [each.pair for each in read_scene(scene) if len(each.pair.pixels) >= 15]
        size = pairs[0].camera1.width, pairs[0].camera1.height
        learned = learn_threshold(
            features=scene / "features.h5", matches=scene / "matches.h5", image_size=size, progress=False
        )
        jobs += [(view(pair), learned.threshold_px) for pair in pairs]
    false_pairs = [view(MatchedPair(make_pair(500, 0.5, 1.0, seed)[0], CAMERA, CAMERA, 0)) for seed in range(20)]
    rows = []
    for name, estimator in ESTIMATORS.items():
        estimator(*jobs[0])
        marks = [time.perf_counter()]
        for views in false_pairs:
            estimator(views, 1.5)
        marks.append(time.perf_counter())
        with ThreadPoolExecutor(Options().threads) as pool:
            list(pool.map(estimator, *zip(*jobs, strict=True)))
        false_seconds, seconds = np.diff([*marks, time.perf_counter()])
        rows.append([name, f"{1e3 * false_seconds / len(false_pairs):.1f}", f"{seconds:.2f}"])
    print_table(
        "Estimation alone", ["Estimator", "A false pair of 500 matches, one thread (ms)", "All scenes (s)"], rows
    )


if __name__ == "__main__":
    main()
