"""From the lenses that a run adopted to its `LensResult`s, and to what the user should do about them."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable
from dataclasses import replace

from ..errors import count, examples
from ..kernels.lens import BEND, BEND_FAR, LOG_FOCAL
from ..lens.adopted import AdoptedLens, Lenses, model_that_holds
from ..lens.models import half_diagonal
from ..lens_result import LensResult
from ..two_view.rays import lens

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


def lens_warnings(lenses: Lenses, updated: Collection[Hashable]) -> list[str]:
    """For cameras that the mapper will take as they are, though they are wrong."""
    warnings = []
    for each in lenses.adopted:
        given, outcome, names = each.found.group.camera, each.found.verdict.outcome, sorted(each.images)
        which = f"{count(len(names), 'image')} ({examples(names, 1)})"
        if outcome == "fisheye" and each.found.verdict.pairs:
            warnings.append(
                f"The lens of {which} is a fisheye, which {given.model} cannot describe. Calibrate it, and give it "
                "with --camera-model OPENCV_FISHEYE and --camera-params."
            )
        elif each.camera and outcome == "learned" and not each.storable:
            warnings.append(
                f"The lens of {which} distorts more than {given.model} can describe, so the cameras stay as they "
                f"are. Use the camera model {model_that_holds(each.found)}."
            )
        elif each.camera and given.trusted and lenses.given.images[names[0]].camera_key not in updated:
            remedy = (
                "--update-cameras stores it"
                if each.storable
                else "it is too rough to store, so let the mapper refine the cameras"
            )
            warnings.append(
                f"The intrinsics of {which} do not fit the matches, as is usual with EXIF. They were verified with a "
                f"learned lens and stored as uncalibrated; {remedy}."
            )
    return warnings
