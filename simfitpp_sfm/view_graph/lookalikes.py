"""The loop test, told how far each pose can be trusted: both the noise and a guessed lens bend it."""

from functools import partial

import numpy as np

from ..options import Options
from ..scene import Array, ImagePair, MatchedPair, Scene, pair_cameras
from ..two_view.rays import view
from ..two_view.spread import Spread, pose_spread
from ..two_view.verdict import Verdicts
from .loop_lenses import Factors, fit_factors, pair_factors, ray_matrices
from .loops import check_loops

MOST_MATCHES = 256  # of a pair's inliers stand for all in its spread


def reject_lookalikes(scene: Scene, verdicts: Verdicts, options: Options) -> Verdicts:
    """As `check_loops`. Other focal lengths are tried only once a guessed one is about to cost a pair."""
    checked = check_loops(verdicts, spread=partial(_spread, scene, verdicts, {}, options))
    if all(verdict.geometries or verdict.calibrated for verdict in checked.values()):
        return checked
    if not (factors := fit_factors(scene, verdicts)):
        return checked
    spread = partial(_spread, scene, verdicts, factors, options)
    return check_loops(verdicts, spread=spread, poses=_refocused(scene, verdicts, factors))


def _refocused(scene: Scene, verdicts: Verdicts, factors: Factors) -> dict[ImagePair, list[Array]]:
    pairs = [pair for pair, verdict in verdicts.items() if verdict.geometries and not verdict.calibrated]
    found = ray_matrices(scene, verdicts, pairs).poses(pair_factors(factors, pairs))
    poses = {}
    for pair, (first, second) in zip(pairs, found, strict=True):
        best, *others = verdicts[pair].geometries
        # The further poses beside an F come from a plane that is not kept, so they stay as they are.
        poses[pair] = [first, second] if best.H is not None else [first, *(other.pose for other in others)]
    return poses


def _spread(
    scene: Scene, verdicts: Verdicts, factors: Factors, options: Options, pair: ImagePair, pose: Array
) -> Spread:
    verdict = verdicts[pair]
    inliers = verdict.geometries[0].inliers(scene.matches(pair))
    few = inliers[:: len(inliers) // MOST_MATCHES + 1]
    pixels = np.hstack([scene.keypoints(name)[few[:, side]] for side, name in enumerate(pair)])
    rays = view(MatchedPair(pixels, *pair_cameras(scene, pair), seed=0), use_calibration=verdict.calibrated).rays
    if factors and not verdict.calibrated:
        for name, first in zip(pair, (0, 9), strict=True):
            rays[first + 2 : first + 9 : 3] *= factors[name]
    sigma_px = verdict.threshold_px / options.sigmas * (len(few) / len(inliers)) ** 0.5
    return pose_spread(rays, pose, sigma_px)
