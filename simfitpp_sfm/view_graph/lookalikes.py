"""The loop test, told how far each pose can be trusted: both the noise and a guessed lens bend it."""

from functools import partial

import numpy as np

from ..calibration.focal_from_cycles import Factors, fit_factors, pair_factors, ray_matrices
from ..geometry.rays import view
from ..options import Options
from ..scene import Array, ImagePair, MatchedPair, Scene, pair_cameras
from ..two_view.pose_covariance import Spread, pose_spread
from ..two_view.records import Config
from ..two_view.table import Verdicts
from .cycle_consistency import check_loops

MOST_MATCHES = 256  # of a pair's inliers stand for all in its spread


def reject_lookalikes(scene: Scene, verdicts: Verdicts, options: Options) -> None:
    """Other focal lengths are tried only once a guessed one is about to cost a pair."""
    checked = check_loops(verdicts, spread=partial(_spread, scene, verdicts, {}, options))
    if not verdicts.facts["calibrated"][checked.rejected].all() and (factors := fit_factors(scene, verdicts)):
        spread = partial(_spread, scene, verdicts, factors, options)
        checked = check_loops(verdicts, spread=spread, refocused=_refocused(scene, verdicts, factors))
    checked.apply_to(verdicts)


def _refocused(scene: Scene, verdicts: Verdicts, factors: Factors) -> Array:
    facts = verdicts.facts[["poses", "num_poses"]].copy()
    rows = np.flatnonzero(verdicts.accepted & ~verdicts.facts["calibrated"])
    pairs = verdicts.at(rows)
    found = ray_matrices(scene, verdicts, pairs).poses(pair_factors(factors, pairs))
    # The further poses beside an F come from a plane that is not kept, so they stay as they are.
    planar = verdicts.facts["config"][rows] == Config.PLANAR_OR_PANORAMIC
    facts["poses"][rows, 0] = found[:, 0]
    facts["poses"][rows[planar], 1], facts["num_poses"][rows[planar]] = found[planar, 1], 2
    return facts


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
