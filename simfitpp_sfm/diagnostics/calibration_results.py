"""Turn the outcome of self-calibration into `LensResult`s, and into warnings that say what the user should do."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable
from dataclasses import replace

from ..calibration.calibrated_scene import CalibratedGroup, CalibratedScene, fitted_intrinsics
from ..calibration.camera_models import FISHEYE, ONE_FOCAL, half_diagonal
from ..errors import count, examples
from ..geometry.rays import intrinsics_of, is_wide
from ..kernels.calibration.division_model import LOG_FOCAL, RADIAL_1, RADIAL_2
from ..results.lenses import LensResult, import_again
from ..step import Changes, State

_DEVIATIONS = 2.576  # of a 99% interval


def lens_results(scene: CalibratedScene, updated: Collection[Hashable] = ()) -> tuple[LensResult, ...]:
    """Images for which nothing was tried are listed together, by the reason."""
    results, untried, images = [], defaultdict[str, list[str]](list), scene.given.images
    for each in scene.groups:
        if each.found.calibration.pairs or each.found.calibration.outcome == "few_pairs":
            keys = {images[name].camera_key for name in each.images}
            results.append(replace(_result(each), cameras=len(keys), written=not keys.isdisjoint(updated)))
            untried["misfit"] += set(each.found.group.images) - each.images
        else:
            untried[each.found.calibration.outcome] += each.images
    for outcome, names in untried.items():
        if names:
            results.append(LensResult(outcome, tuple(sorted(names)), len({images[name].camera_key for name in names})))
    return tuple(results)


def _result(calibrated: CalibratedGroup) -> LensResult:
    group, calibration = calibrated.found.group, calibrated.found.calibration
    given_px = intrinsics_of(group.camera, undistort=False).pinhole[0]
    result = LensResult(
        calibration.outcome, tuple(sorted(calibrated.images)), group.cameras, calibration.pairs, given_px
    )
    if calibration.intrinsics is None:
        return (
            replace(result, outcome="unchecked") if group.camera.trusted and calibration.outcome == "free" else result
        )
    if calibration.focal_uncertainty is not None:
        focal_px = math.exp(calibration.intrinsics[LOG_FOCAL]) * half_diagonal(group.camera)
        factor = math.exp(calibration.focal_uncertainty)
        result = replace(result, focal_px=focal_px, focal_interval_px=(focal_px / factor, focal_px * factor))
    if calibration.intrinsics[RADIAL_1] or calibration.intrinsics[RADIAL_2]:
        distortion = float(calibration.intrinsics[RADIAL_1] + calibration.intrinsics[RADIAL_2])
        margin = _DEVIATIONS * calibration.distortion_deviation
        result = replace(result, distortion=distortion, distortion_interval=(distortion - margin, distortion + margin))
    if camera := calibrated.camera:
        result = replace(result, camera_model=camera.model, camera_params=camera.params)
    return result


def explain_calibration(state: State) -> Changes:
    """Warn of cameras that the mapper will take as they are, though they are wrong."""
    scene, updates, from_files = state.scene, state.camera_updates, state.plan.from_files
    warnings, settled = _of_misfits(state), {*updates.cameras, *updates.dissenting, *updates.unexamined}
    for each in scene.groups:
        given, outcome, names = each.found.group.camera, each.found.calibration.outcome, sorted(each.images)
        which = f"{count(len(names), 'image')} ({examples(names, 1)})"
        if outcome == "fisheye" and each.found.calibration.pairs:
            remedy = import_again(from_files=from_files, model=FISHEYE)
            warnings.append(
                f"The lens of {which} is a fisheye, which {given.model} cannot describe. To have it learned, {remedy}."
            )
        elif outcome == "off_centre":
            warnings.append(
                f"The principal point of {which} lies far off the centre, as after a crop, and will bend the 3D model. "
                "Map with `reconstruct --refine-principal-point`, or let COLMAP's mapper refine it."
            )
        elif outcome == "stretched" and given.model in ONE_FOCAL:
            warnings.append(
                f"The pixels of {which} are not square, as after stretching, which {given.model} cannot describe. "
                f"To give each axis a focal length of its own, {import_again(from_files=from_files, model='OPENCV')}."
            )
        elif each.found.calibration.camera and scene.given.images[names[0]].camera_key not in settled:
            warnings.append(
                f"The fisheye lens of {which} was learned, but their cameras still hold a guess that no mapper can "
                "start from. Run again with --update-cameras to store it, or map with `reconstruct`."
            )
        elif each.camera and each.is_sure and not each.storable:
            warnings.append(_unstorable(each, which, from_files=from_files))
        elif each.camera and given.trusted and scene.given.images[names[0]].camera_key not in settled:
            warnings.append(_unstored(each, which))
    if names := sorted(name for each in updates.dissenting.values() for name in each):
        warnings.append(
            f"The focal length of {count(len(names), 'image')} ({examples(names)}) differs from that of the others "
            "with the same camera, as after zooming, so that camera stays as it is. To give each image its own, "
            f"{import_again(from_files=from_files, mode='per_image')}."
        )
    if names := sorted(name for each in updates.unexamined.values() for name in each):
        warnings.append(
            f"The learned lens could not be checked against {count(len(names), 'image')} with the same camera "
            f"({examples(names)}), so that camera stays as it is. Match them too, and verify without --pairs."
        )
    return Changes(warnings=warnings)


def _of_misfits(state: State) -> list[str]:
    """Where something moves, F fits a mix of both motions better than E does, whatever the intrinsics."""
    trusted = sorted(name for name in state.misfits if state.scene.given.images[name].camera.trusted)
    if not trusted or (state.disambiguation and state.disambiguation.moving):
        return []
    return [
        f"The intrinsics of {count(len(trusted), 'image')} do not fit the matches ({examples(trusted)}); a wrong focal "
        "length, from EXIF or as given, is the usual cause. Their pairs were verified as uncalibrated. "
        "Correct the cameras, or let the mapper refine them."
    ]


def _unstorable(group: CalibratedGroup, which: str, *, from_files: bool) -> str:
    model, other = group.found.group.camera.model, fitted_intrinsics(group.found).in_another_model()
    if other is None:
        return (
            f"The lens of {which} lies beyond what COLMAP's mapper accepts in any camera model, so the cameras stay "
            "as they are, for the mapper to refine."
        )
    remedy = import_again(from_files=from_files, model=other.model, params=other.params if is_wide(other) else "")
    return (
        f"The lens of {which} distorts more than {model} can describe, so the cameras stay as they are. "
        f"Use the camera model {other.model}. To do so, {remedy}."
    )


def _unstored(group: CalibratedGroup, which: str) -> str:
    """The warning for trusted cameras whose self-calibrated intrinsics differ, and are not stored."""
    found = _result(group)
    if found.focal_px is None or found.fits_given_focal:
        fault = f"The lens of {which} has distortion that their cameras lack"
    else:
        fault = f"The intrinsics of {which} do not fit the matches"
    remedy = " --update-cameras stores that lens." * bool(group.storable)
    return (
        f"{fault}, as is usual with EXIF. They were verified with a learned lens and stored as uncalibrated. "
        f"That needs no action as long as the mapper refines the cameras, which is its default.{remedy}"
    )
