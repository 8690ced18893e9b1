"""Find the given poses that do not fit the matches.

Under a wrong pose a true pair looks like one without overlap, or drives the threshold up. Only a pose estimated from
the matches tells the difference, so a few pairs of each image are verified that way too.
"""

import math
from collections import Counter, defaultdict

import numpy as np

from ..errors import count, examples
from ..geometry.poses import with_unit_baseline
from ..geometry.rays import view
from ..options import Options
from ..scene import ImagePair, Scene, has_known_poses, load_pair
from ..step import Changes, State
from ..two_view import given_pose
from ..two_view.records import Config, Stationary
from ..two_view.table import GeometryTable
from ..two_view.two_view_geometry import TwoViewGeometry
from ..two_view.verify_pairs import verify_pairs

PROBES = 3  # pairs of each image, those with the most matches
LIMIT_PX = 4 / math.sqrt(2)  # hloc's 4 px to each epipolar line, as a Sampson distance
ABOVE_NOISE = 4.0  # A pose fits if its median error is at most this many times that under the estimated pose.
CLEAR_SHARE = 0.25  # of a pair's matches; an estimate with fewer inliers may itself be wrong
MOST_THRESHOLDS = 2  # however noisy the pair is, that allowance ends at this many thresholds


def check_given_poses(state: State) -> Changes:
    return Changes(warnings=_warnings(state) if has_known_poses(state.scene) else [])


def _warnings(state: State) -> list[str]:
    scene, geometries, options = state.scene, state.geometries, state.options
    probes = _probes(geometries)
    fits = {pair: _fits(scene, pair, geometries[pair], options) for pair in probes if _is_settled(geometries[pair])}
    unsettled = [pair for pair in probes if pair not in fits]
    for pair, geometry in verify_pairs(state, unsettled, "Checking the poses", use_poses=False).items():
        if _is_clear(geometry):
            fits[pair] = _fits(scene, pair, geometry, options)
    if not (blamed := _blamed(fits)):
        return []
    misfits = sum(not each for each in fits.values())
    if misfits > len(fits) / 2 and len(blamed) > 1:
        return [
            f"The given poses do not fit the matches in {misfits:,} of {count(len(fits), 'pair')} tried, though the "
            "matches agree among themselves. Check that the poses are camera-from-world in COLMAP's axes, and that "
            "they and the intrinsics belong to these images; or refine them by bundle adjustment."
        ]
    return [
        f"The given poses of {count(len(blamed), 'image')} do not fit the matches ({examples(blamed)}), though the "
        "matches agree among themselves. Such images get few points or none; correct their poses or intrinsics."
    ]


def _probes(geometries: GeometryTable) -> list[ImagePair]:
    probes, seen = [], Counter[str]()
    for pair in geometries.at(np.argsort(-geometries.records.num_matches, kind="stable")):
        if min(seen[name] for name in pair) < PROBES:
            probes.append(pair)
            seen.update(pair)
    return sorted(probes)


def _is_settled(geometry: TwoViewGeometry) -> bool:
    """Whether the inliers under the given pose, adjusted or not, are surely the pair's true matches."""
    return geometry.num_inliers > geometry.num_matches / 2 and geometry.threshold_px <= LIMIT_PX


def _is_clear(estimated: TwoViewGeometry) -> bool:
    """Under right poses of a turntable or past an overlay, the estimate may follow the stationary matches instead."""
    stationary = estimated.stationary == Stationary.CONTESTED or (
        estimated.stationary == Stationary.UNOPPOSED and estimated.config == Config.PLANAR_OR_PANORAMIC
    )
    return bool(estimated.solutions) and not stationary and estimated.num_inliers >= CLEAR_SHARE * estimated.num_matches


def _fits(scene: Scene, pair: ImagePair, estimated: TwoViewGeometry, options: Options) -> bool:
    matched, solution = load_pair(scene, pair, options.seed), estimated.solutions[0]
    if matched.cam2_from_cam1 is None:
        return True
    rays = view(matched).take(solution.inliers(np.arange(estimated.num_matches))).rays
    given, noise = (
        np.median(given_pose.squared_errors(rays, pose, estimated.threshold_px, options.homography_factor))
        for pose in (with_unit_baseline(matched.cam2_from_cam1), solution.pose)
    )
    return bool(given <= max(LIMIT_PX**2, min(ABOVE_NOISE**2 * noise, MOST_THRESHOLDS**2 * estimated.threshold_px**2)))


def _blamed(fits: dict[ImagePair, bool]) -> list[str]:
    """The fewest images that account for the misfits: one must misfit with most partners that are not to blame."""
    by_image: dict[str, dict[str, bool]] = defaultdict(dict)
    for (name1, name2), fit in fits.items():
        by_image[name1][name2] = by_image[name2][name1] = fit
    blamed: set[str] = set()

    def excess(name: str) -> int:
        return sum(-1 if fit else 1 for other, fit in by_image[name].items() if other not in blamed)

    for name in sorted(by_image, key=lambda name: (-excess(name), name)):
        if excess(name) > 0:
            blamed.add(name)
    return sorted(blamed)
