"""Verify and classify one pair: a pure function of its data, its threshold and the options."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import chance, epipolar, parallax, pose
from ..kernels.raw_pixels import epipolar_for_raw
from ..options import Options
from ..scene import Array, Camera, MatchedPair
from . import degenerate, given_pose
from .essential import estimate_poses, from_matrix, plane_poses, with_unit_baseline
from .estimators import fit_matrix, gives_essential
from .rays import lacks_focal, view
from .rotation import as_rotation
from .screen import Case, Screen, enough, objection, screen_pair
from .tail import pack_tail
from .verdict import Config, Geometry, Stillness, Support, Verdict

FEWEST_ON_PLANE = 15  # with fewer matches, parallax could never be shown and would be thrown away
# E has two parameters fewer than F, so support that falls short for F by up to this many powers of ten may do for E.
NEARLY_SIGNIFICANT = 5.0


class _Model(NamedTuple):
    pose: Array
    essential: Array
    errors: Array


def refuse_unseen(
    matches: int, camera1: Camera, camera2: Camera, threshold_px: float, options: Options
) -> Verdict | None:
    """The verdict on a pair that is not worth loading, as most are in an exhaustively matched scene."""
    if lacks_focal(camera1) or lacks_focal(camera2):
        return Verdict(matches, threshold_px, reason="no_focal_length")
    return Verdict(matches, threshold_px, reason="few_matches") if matches < options.min_inliers else None


def verify_pair(
    pair: MatchedPair,
    threshold_px: float,
    options: Options,
    *,
    use_calibration: bool = True,
    watermark_test: bool = True,
) -> Verdict:
    """`use_calibration=False` treats trusted intrinsics as a guess."""
    if refusal := refuse_unseen(len(pair.pixels), pair.camera1, pair.camera2, threshold_px, options):
        return refusal
    views = view(pair, use_calibration=use_calibration)
    case = Case(pair, views, threshold_px, threshold_px * options.plane_factor, options, watermark_test)
    if pair.cam2_from_cam1 is not None:
        return _under_known_pose(case, with_unit_baseline(pair.cam2_from_cam1))
    case, screen = screen_pair(case)
    hopeless = screen.log_false_alarms > NEARLY_SIGNIFICANT and options.chance_test
    worth_solving = case.views.calibrated and not hopeless and enough(case, screen.errors)
    if worth_solving or gives_essential(options.chosen_estimator, case.views):
        return _classify_calibrated(case, screen)
    return _classify_uncalibrated(case, screen)


def _verdict(case: Case, errors: Array, alarms: float, support: Support | None = None) -> Verdict:
    """A verdict without geometry yet: rejected, or ready for `Verdict.accepted`."""
    reason, pixels = objection(case, errors, alarms), case.views.pixels
    if not reason and case.pair.cam2_from_cam1 is None and degenerate.is_collinear(pixels, errors, case.threshold_px):
        text_line = degenerate.is_watermark(case.pair, pixels[errors < case.threshold_px**2], case.plane_threshold_px)
        reason = "watermark" if text_line else "collinear"
    return Verdict(
        len(errors),
        case.threshold_px,
        Config.WATERMARK if reason == "watermark" else Config.DEGENERATE,
        reason,
        calibrated=case.views.calibrated,
        log_false_alarms=alarms if math.isfinite(alarms) else None,
        support=support,
        topped_up=bool(np.count_nonzero(errors < case.threshold_px**2) < case.options.min_inliers),
        stillness=case.stillness,
    )


def _classify_uncalibrated(case: Case, screen: Screen) -> Verdict:
    verdict = _verdict(case, screen.errors, screen.log_false_alarms)
    if verdict.reason:
        return verdict
    if planar := _as_planar(case, verdict, screen, screen.errors):
        return planar
    inliers = _inliers(case, screen.errors)
    poses = [pose.decompose(case.views.rays, screen.matrix, inliers)]
    near_plane = screen.plane_errors < (parallax.OFF_PLANE * case.plane_threshold_px) ** 2
    if np.count_nonzero(near_plane) > 0.6 * np.count_nonzero(inliers):  # then F says little about the rotation
        poses += plane_poses(case.views, screen.plane, near_plane, case.threshold_px)
    geometries = _geometries(case, screen.errors, inliers, poses, F=case.views.fundamental(screen.matrix))
    return verdict.accepted(Config.UNCALIBRATED, geometries)


def _classify_calibrated(case: Case, screen: Screen) -> Verdict:
    estimator, views, seed = case.options.chosen_estimator, case.views, case.pair.seed
    if gives_essential(estimator, views):
        matrix = fit_matrix(estimator, views, case.threshold_px, case.options.max_iterations, seed)
        poses = [from_matrix(views, screen.matrix if matrix is None else matrix, case.threshold_px)]
    else:
        poses = estimate_poses(views, screen.matrix, screen.errors, screen.plane, case.threshold_px, seed)
    models = [_model(case, each) for each in poses]
    best = models[0]
    if turn := _without_baseline(case, screen, best):
        return turn
    alarms = chance.false_alarms(views.rays, views.pixels, best.essential, best.errors, case.threshold_px, 5)
    # How much of a clearly overlapping pair's support survives the calibration; `view_graph/focal.py` weighs it.
    free, bound = (epipolar.total_support(errors, case.threshold_px) for errors in (screen.errors, best.errors))
    one_motion = case.stillness != Stillness.CONTESTED  # F can fit much of two, and the lens is not to blame
    support = Support(min(bound + 2, free), free) if one_motion and free > max(30, 0.25 * len(best.errors)) else None
    verdict = _verdict(case, best.errors, alarms, support)
    if verdict.reason:
        return verdict
    return _as_planar(case, verdict, screen, best.errors) or _calibrated(case, verdict, models)


def _without_baseline(case: Case, screen: Screen, best: _Model) -> Verdict | None:
    """The verdict for a pair that a rotation explains better than its pose: noise has then chosen what is in front."""
    on_plane = screen.plane_errors < case.plane_threshold_px**2
    if np.count_nonzero(best.errors < case.threshold_px**2) >= pose.AS_GOOD * np.count_nonzero(on_plane):
        return None
    verdict = _verdict(case, screen.errors, screen.log_false_alarms)
    planar = None if verdict.reason else _as_planar(case, verdict, screen, screen.errors)
    return planar if planar and planar.geometries and not planar.geometries[0].pose[:, 3].any() else None


def _model(case: Case, cam2_from_cam1: Array) -> _Model:
    errors = pose.squared_errors(case.views.rays, cam2_from_cam1, case.threshold_px)
    return _Model(cam2_from_cam1, pose.essential_of(cam2_from_cam1), errors)


def _as_planar(case: Case, verdict: Verdict, screen: Screen, errors: Array) -> Verdict | None:
    """The verdict for a plane, a pure rotation or a watermark; None where the epipolar model explains more."""
    plane_errors, fewest = screen.plane_errors, max(case.options.min_inliers, FEWEST_ON_PLANE)
    if not parallax.is_planar(errors, plane_errors, case.threshold_px, case.plane_threshold_px, fewest):
        return None
    near_plane = plane_errors < (parallax.OFF_PLANE * case.plane_threshold_px) ** 2
    inliers = (plane_errors < case.plane_threshold_px**2) | near_plane & (errors < case.threshold_px**2)
    inliers = inliers if np.count_nonzero(inliers) >= fewest else near_plane
    if case.watermark_test and degenerate.is_watermark(case.pair, case.views.pixels[inliers], case.plane_threshold_px):
        return verdict.rejected("watermark")
    poses = plane_poses(case.views, screen.plane, inliers, case.threshold_px)
    if verdict.calibrated and poses[0][:, 3].any():
        turn = as_rotation(case.views.rays, plane_errors, inliers, case.threshold_px / case.options.sigmas)
        poses = poses if turn is None else [turn]
    depth = parallax.shows_depth(errors, plane_errors, case.threshold_px, case.plane_threshold_px, case.options.alpha)
    if depth and verdict.calibrated and poses[0][:, 3].any():
        return None  # with a trusted lens and a baseline, even slight depth is real
    return _planar(case, verdict, screen.plane, plane_errors / case.options.plane_factor**2, inliers, poses)


def _inliers(case: Case, errors: Array) -> Array:
    """Matches within the threshold. A true pair just short of the mappers' minimum gets its next-best matches."""
    inliers = errors < case.threshold_px**2
    if np.count_nonzero(inliers) < case.options.min_inliers:
        inliers[np.argsort(errors, kind="stable")[: case.options.min_inliers]] = True
    return inliers


def _geometries(
    case: Case, errors: Array, inliers: Array, poses: list[Array], **matrices: Array | None
) -> tuple[Geometry, ...]:
    mask, number = np.packbits(inliers).tobytes(), int(np.count_nonzero(inliers))
    tail = pack_tail(errors, inliers, case.threshold_px)
    return tuple(Geometry(mask, number, each, tail=tail, **matrices) for each in poses)


def _planar(case: Case, verdict: Verdict, plane: Array, errors: Array, inliers: Array, poses: list[Array]) -> Verdict:
    """The plane's `errors` are scaled to the epipolar threshold."""
    if not case.views.spherical:  # COLMAP keeps a sphere's H between rays
        plane = case.views.lens2.matrix @ plane @ case.views.lens1.inverse
    return verdict.accepted(Config.PLANAR_OR_PANORAMIC, _geometries(case, errors, inliers, poses, H=plane))


def _calibrated(case: Case, verdict: Verdict, models: list[_Model]) -> Verdict:
    geometries: tuple[Geometry, ...] = ()
    for model in models:
        if enough(case, model.errors):
            inliers = _inliers(case, model.errors)
            F = _pixel_matrix(case, model, inliers)
            geometries += _geometries(case, model.errors, inliers, [model.pose], E=model.essential, F=F)
    return verdict.accepted(Config.CALIBRATED, geometries)


def _pixel_matrix(case: Case, model: _Model, inliers: Array) -> Array | None:
    """The F beside an E. COLMAP's F is between raw pixels, so under distortion it is adjusted."""
    if case.views.spherical:
        return None
    if case.views.wide or case.views.lens1.full_model is case.views.lens2.full_model is None:
        return case.views.fundamental(model.essential)
    return case.views.fundamental(epipolar_for_raw(case.views.raw_rays(inliers), model.essential, case.threshold_px))


def _under_known_pose(case: Case, cam2_from_cam1: Array) -> Verdict:
    """A threshold that the user gave is a limit on the error under that very pose, so then it is not adjusted."""
    rays, threshold_px, plane_factor = case.views.rays, case.threshold_px, case.options.plane_factor
    learned = case.options.threshold_px is None
    adjusted = given_pose.adjust(rays, cam2_from_cam1, threshold_px, plane_factor) if learned else None
    used, errors = adjusted or (
        cam2_from_cam1,
        given_pose.squared_errors(rays, cam2_from_cam1, threshold_px, plane_factor),
    )
    if not used[:, 3].any():
        verdict, rotation = _verdict(case, errors, -math.inf), np.ascontiguousarray(used[:, :3])
        return verdict if verdict.reason else _planar(case, verdict, rotation, errors, _inliers(case, errors), [used])
    model = _Model(used, pose.essential_of(used), errors)
    alarms = chance.false_alarms(rays, case.views.pixels, model.essential, errors, threshold_px, 5 if adjusted else 0)
    verdict = _verdict(case, errors, alarms)
    return verdict if verdict.reason else _calibrated(case, verdict, [model])
