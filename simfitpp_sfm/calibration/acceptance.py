"""Self-calibrate one group of images from its sampled pairs, and decide how far the result can be believed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..geometry.rays import intrinsics_of
from ..kernels.calibration.division_model import LOG_FOCAL, RADIAL_1, RADIAL_2
from ..scene import Array, Camera
from .camera_groups import ImageGroup
from .camera_models import half_diagonal, is_fisheye
from .edited_images import find_edit
from .focal_length import FocalFit, fit_focal_length, is_within, lead_over
from .joint_fit import SIGNIFICANT, Fit, covariance, preference, without_idle_terms
from .radial_distortion import RADIAL, DistortionFit, fit_distortion
from .sampled_pairs import SampledPair
from .shared_focal_test import DECISIVE, drifts, odds_of_unlike

FEWEST_PAIRS = 6  # fewer give no standard error worth the name
# The most uncertainty of a log focal length that is called learned, and may be stored.
LEARNED_UNCERTAINTY = math.log(1.03)
ROUGH_UNCERTAINTY = math.log(1.12)  # The most uncertainty of a log focal length that pairs are still verified with.
SURELY_UNLIKE = 3 * DECISIVE  # At these log odds that the images differ in focal length, no more pairs are sampled.


class Calibration(NamedTuple):
    outcome: str  # as in `LensResult`
    pairs: int
    intrinsics: Array | None = None  # to verify with; see `kernels.calibration.division_model`
    focal_uncertainty: float | None = None  # on the log focal length; None where the focal length is the given one
    distortion_deviation: float = 0.0  # at the corner
    threshold: float = 0.0
    allows_guess: bool = False  # the focal length is open, and the guessed one fits; see `stored_cameras.py`
    wants_more: bool = False  # whether more pairs might give a better outcome
    camera: Camera | None = None  # a fisheye is fitted in its own camera model; `intrinsics` then has its focal length


def calibrate_group(sampled: Sequence[SampledPair], group: ImageGroup, growth_factor: float) -> Calibration:
    """The pairs are in the order of their names. The sample could be made `growth_factor` times as large."""
    if len(sampled) < FEWEST_PAIRS:
        return Calibration("few_pairs", len(sampled))
    given = math.log(intrinsics_of(group.camera, undistort=False).pinhole[0] / half_diagonal(group.camera))
    distortion_fit = fit_distortion(sampled, given)
    if is_fisheye(distortion_fit.fit.intrinsics) and _is_distorted(distortion_fit):
        return Calibration("fisheye", len(sampled))
    focal = fit_focal_length(distortion_fit)
    log_odds_unlike = odds_of_unlike(distortion_fit, focal.full_fit)
    promising = focal.random_error / math.sqrt(growth_factor) < ROUGH_UNCERTAINTY / 2
    # If images share a camera, the user has said that they are alike. Otherwise the matches must show it.
    alike = log_odds_unlike < (DECISIVE if group.cameras == 1 else -DECISIVE)
    learned = (
        alike
        and is_within(distortion_fit, focal, LEARNED_UNCERTAINTY)
        and not drifts(focal.full_fit, LEARNED_UNCERTAINTY)
    )
    if not learned and (edit := find_edit(distortion_fit, focal)):
        return Calibration(edit, len(sampled))
    if log_odds_unlike > SURELY_UNLIKE:
        return Calibration("unlike", len(sampled))
    if not (learned or is_within(distortion_fit, focal, ROUGH_UNCERTAINTY)) or is_fisheye(focal.fit.intrinsics):
        if log_odds_unlike > DECISIVE:
            return Calibration("unlike", len(sampled), wants_more=promising)
        allowed = not group.camera.trusted and lead_over(distortion_fit, focal, given) < SIGNIFICANT
        return _distortion_alone(distortion_fit)._replace(allows_guess=allowed, wants_more=promising)
    if group.camera.trusted and abs(focal.fit.intrinsics[LOG_FOCAL] - given) <= focal.uncertainty:
        if focal.fitted_entries == [LOG_FOCAL]:
            return Calibration(
                "confirmed", len(sampled), focal.fit.intrinsics, focal.uncertainty, wants_more=not learned
            )
        if not learned:
            return _distortion_alone(distortion_fit)._replace(wants_more=promising)
    if learned:
        return _with_focal("learned", focal)
    # The confidence interval of a rough fit is not reliable, so the limit is reported in its place.
    return _with_focal("rough", focal)._replace(focal_uncertainty=ROUGH_UNCERTAINTY, wants_more=True)


def _is_distorted(distortion_fit: DistortionFit) -> bool:
    return (
        preference(distortion_fit.fit, distortion_fit.first.on(threshold=distortion_fit.fit.sample.threshold))
        >= SIGNIFICANT
    )


def _distortion_alone(distortion_fit: DistortionFit) -> Calibration:
    pairs = len(distortion_fit.fit.losses)
    if not _is_distorted(distortion_fit):
        return Calibration("free", pairs)
    fit, free = without_idle_terms(distortion_fit.fit, RADIAL)
    if not free:
        return Calibration("free", pairs)
    return Calibration("free", pairs, fit.intrinsics, None, _distortion_deviation(fit, free), fit.sample.threshold)


def _with_focal(outcome: str, focal: FocalFit) -> Calibration:
    fit = focal.fit
    return Calibration(
        outcome,
        len(fit.losses),
        fit.intrinsics,
        focal.uncertainty,
        _distortion_deviation(fit, focal.fitted_entries),
        fit.sample.threshold,
    )


def _distortion_deviation(fit: Fit, free: list[int]) -> float:
    radial_terms = [place for place, entry in enumerate(free) if entry in (RADIAL_1, RADIAL_2)]
    return math.sqrt(covariance(fit, free)[radial_terms][:, radial_terms].sum())


class GroupCalibration(NamedTuple):
    group: ImageGroup
    calibration: Calibration
    radii: Array | None = None  # where the matches lie, in half diagonals: evenly spaced quantiles
