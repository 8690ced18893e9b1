"""From the lenses that a run adopted to its `LensResult`s, and to what the user should do about them."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable
from dataclasses import replace

from ..calibration.calibrated_scene import AdoptedLens, Lenses, fitted_lens
from ..calibration.camera_models import FISHEYE, half_diagonal
from ..calibration.camera_updates import CameraUpdates
from ..errors import count, examples
from ..geometry.rays import is_wide, lens
from ..kernels.calibration.division_model import BEND, BEND_FAR, LOG_FOCAL
from ..results.lenses import LensResult, import_again

_DEVIATIONS = 2.576  # of a 99% interval


def lens_results(lenses: Lenses, updated: Collection[Hashable] = ()) -> tuple[LensResult, ...]:
    """Images for which nothing was tried are listed together, by the reason."""
    results, untried, images = [], defaultdict[str, list[str]](list), lenses.given.images
    for each in lenses.adopted:
        if each.found.verdict.pairs or each.found.verdict.outcome == "few_pairs":
            keys = {images[name].camera_key for name in each.images}
            results.append(replace(_result(each), cameras=len(keys), written=not keys.isdisjoint(updated)))
            untried["misfit"] += set(each.found.group.images) - each.images
        else:
            untried[each.found.verdict.outcome] += each.images
    for outcome, names in untried.items():
        if names:
            results.append(LensResult(outcome, tuple(sorted(names)), len({images[name].camera_key for name in names})))
    return tuple(results)


def _result(adopted: AdoptedLens) -> LensResult:
    group, verdict = adopted.found.group, adopted.found.verdict
    given_px = lens(group.camera, undistort=False).pinhole[0]
    result = LensResult(verdict.outcome, tuple(sorted(adopted.images)), group.cameras, verdict.pairs, given_px)
    if verdict.lens is None:
        return replace(result, outcome="unchecked") if group.camera.trusted and verdict.outcome == "free" else result
    if verdict.focal_doubt is not None:
        focal_px = math.exp(verdict.lens[LOG_FOCAL]) * half_diagonal(group.camera)
        factor = math.exp(verdict.focal_doubt)
        result = replace(result, focal_px=focal_px, focal_interval_px=(focal_px / factor, focal_px * factor))
    if verdict.lens[BEND] or verdict.lens[BEND_FAR]:
        bend, doubt = float(verdict.lens[BEND] + verdict.lens[BEND_FAR]), _DEVIATIONS * verdict.bend_deviation
        result = replace(result, distortion=bend, distortion_interval=(bend - doubt, bend + doubt))
    if camera := adopted.camera:
        result = replace(result, camera_model=camera.model, camera_params=camera.params)
    return result


def lens_warnings(lenses: Lenses, updates: CameraUpdates, *, from_files: bool) -> list[str]:
    """For cameras that the mapper will take as they are, though they are wrong."""
    warnings, settled = [], {*updates.cameras, *updates.dissenting, *updates.unexamined}
    for each in lenses.adopted:
        given, outcome, names = each.found.group.camera, each.found.verdict.outcome, sorted(each.images)
        which = f"{count(len(names), 'image')} ({examples(names, 1)})"
        if outcome == "fisheye" and each.found.verdict.pairs:
            remedy = import_again(from_files=from_files, model=FISHEYE, params="FX,FY,CX,CY,K1,K2,K3,K4")
            warnings.append(
                f"The lens of {which} is a fisheye, which {given.model} cannot describe. Calibrate it, and {remedy}."
            )
        elif each.camera and each.is_sure and not each.storable:
            warnings.append(_unstorable(each, which, from_files=from_files))
        elif each.camera and given.trusted and lenses.given.images[names[0]].camera_key not in settled:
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
    return warnings


def _unstorable(adopted: AdoptedLens, which: str, *, from_files: bool) -> str:
    model, other = adopted.found.group.camera.model, fitted_lens(adopted.found).in_another_model()
    if other is None:
        return (
            f"The lens of {which} lies beyond what COLMAP's mapper accepts in any camera model, so the cameras stay "
            "as they are, for the mapper to refine."
        )
    # A fisheye's focal length is not learned, so it has to be given.
    remedy = import_again(from_files=from_files, model=other.model, params=other.params if is_wide(other) else "")
    return (
        f"The lens of {which} distorts more than {model} can describe, so the cameras stay as they are. "
        f"Use the camera model {other.model}. To do so, {remedy}."
    )


def _unstored(adopted: AdoptedLens, which: str) -> str:
    """Of trusted cameras."""
    found = _result(adopted)
    if found.focal_px is None or found.fits_given_focal:
        fault = f"The lens of {which} has distortion that their cameras lack"
    else:
        fault = f"The intrinsics of {which} do not fit the matches"
    remedy = (
        "--update-cameras stores it"
        if adopted.storable
        else "it is too rough to store, so let the mapper refine the cameras"
    )
    return (
        f"{fault}, as is usual with EXIF. They were verified with a learned lens and stored as uncalibrated; {remedy}."
    )
