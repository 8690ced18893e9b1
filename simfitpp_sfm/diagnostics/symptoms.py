"""Signs that a scene's keypoints or cameras are not what its owner thinks, as warnings."""

from dataclasses import replace

import numpy as np

from ..errors import InputError, count
from ..geometry.rays import lacks_focal
from ..results.lenses import WITHOUT_LENS
from ..scene import Array
from ..step import Changes, State

FEWEST_KEYPOINTS = 100  # fewer may crowd into one quarter by chance
_NO_FOCAL = "Give its parameters with --camera-params, or set prior_focal_length in the database."
HALF_SIDE = 0.51  # keypoints of an image at half size reach half of the side, and may overshoot it slightly


def check_cameras(state: State) -> Changes:
    """A fisheye whose focal length was not learned has no rays. Its pairs keep any inliers that are stored."""
    scene, plan = state.scene, state.plan
    without_focal = {name for name, image in scene.images.items() if lacks_focal(image.camera)}
    if not without_focal:
        return Changes()
    name = min(without_focal)
    outcome = next((each.found.calibration.outcome for each in scene.groups if name in each.images), None)
    cause = f"the fisheye camera of {name!r} ({scene.images[name].camera.model}) has no trusted focal length"
    cause += f", and none could be learned: {WITHOUT_LENS[outcome]}" if outcome else ""
    if not any(without_focal.isdisjoint(pair) for pair, number in scene.num_matches.items() if number):
        raise InputError(f"No pair can be used, and nothing was changed: {cause}. {_NO_FOCAL}")
    kept = {pair: row for pair, row in plan.at_stake.items() if not without_focal.isdisjoint(pair)}
    plan = replace(plan, written=[pair for pair in plan.written if pair not in kept], kept={**plan.kept, **kept})
    lost = sum(not without_focal.isdisjoint(pair) for pair in plan.written)
    effects = {
        f"Kept {count(len(kept), 'pair')} as stored": len(kept),
        f"{count(lost, 'pair')} could not be verified": lost,
    }
    return Changes(
        plan=plan, warnings=[f"{effect}, since {cause}. {_NO_FOCAL}" for effect, some in effects.items() if some]
    )


def check_track_lengths(state: State) -> Changes:
    """Warn if images have several pairs, yet no keypoint is an inlier of two. Usually the second pair settles it."""
    scene, geometries = state.scene, state.geometries.only(state.plan.written)
    seen: dict[str, Array] = {}
    revisited = False
    for row in np.flatnonzero(geometries.accepted).tolist():
        pair = geometries.pairs[row]
        for name, indices in zip(pair, geometries.inliers_of(row, scene.matches(pair)).T, strict=True):
            revisited |= name in seen
            if name not in seen:
                seen[name] = np.zeros(len(scene.keypoints(name)), bool)
            if seen[name][indices].any():
                return Changes()
            seen[name][indices] = True
    message = (
        "No keypoint is an inlier of two pairs, so no track exceeds two views and the incremental mapper will register "
        "only two images. Merge a dense matcher's keypoints across pairs first."
    )
    return Changes(warnings=[message] if revisited else [])


def check_keypoints(state: State) -> Changes:
    """Keypoints that all crowd into the top-left quarter come from resized images. Usually one image settles it."""
    scene, seen = state.scene, 0
    for name, image in scene.images.items():
        points = scene.keypoints(name)
        if (points > (HALF_SIDE * image.camera.width, HALF_SIDE * image.camera.height)).any():
            return Changes()
        seen += len(points)
    message = (
        "All keypoints lie in the top-left quarter of their images; if they come from resized images, scale them back."
    )
    return Changes(warnings=[message] if seen >= FEWEST_KEYPOINTS else [])
