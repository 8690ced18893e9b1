"""Signs that a scene's keypoints or cameras are not what its owner thinks, as warnings."""

from collections.abc import Collection

import numpy as np

from ..errors import InputError, count, examples
from ..geometry.rays import lacks_focal
from ..scene import Array, Scene
from ..two_view.records import NO_FOCAL_LENGTH
from ..two_view.table import GeometryTable

_NO_FOCAL = (
    "A fisheye camera has no F on raw pixels, and pairs do not fix its focal length reliably. "
    "Give its parameters with --camera-params, or set prior_focal_length in the database."
)


def require_usable_cameras(scene: Scene) -> None:
    blind = {name for name, image in scene.images.items() if lacks_focal(image.camera)}
    if blind and not any(blind.isdisjoint(pair) for pair, number in scene.num_matches.items() if number):
        image = scene.images[min(blind)]
        raise InputError(
            f"No pair can be used: {image.name!r} is {image.camera.model} without a trusted focal length. {_NO_FOCAL}"
        )


def camera_warnings(scene: Scene, geometries: GeometryTable, suspects: Collection[str]) -> list[str]:
    warnings, miscalibrated = [], [name for name in suspects if scene.images[name].camera.trusted]
    if miscalibrated:
        warnings.append(
            f"The intrinsics of {count(len(miscalibrated), 'image')} do not fit the matches "
            f"({examples(sorted(miscalibrated))}); a wrong focal length, from "
            "EXIF or as given, is the usual cause. Their pairs were verified as uncalibrated. "
            "Correct the cameras, or let the mapper refine them."
        )
    if blind := int(np.count_nonzero(geometries.records.reason == NO_FOCAL_LENGTH)):
        warnings.append(f"{count(blind, 'pair')} could not be verified. {_NO_FOCAL}")
    return warnings


def short_tracks(scene: Scene, geometries: GeometryTable) -> list[str]:
    """Warn if images have several pairs, yet no keypoint is an inlier of two. Usually the second pair settles it."""
    seen: dict[str, Array] = {}
    revisited = False
    for row in np.flatnonzero(geometries.accepted).tolist():
        pair = geometries.pairs[row]
        for name, indices in zip(pair, geometries.inliers_of(row, scene.matches(pair)).T, strict=True):
            revisited |= name in seen
            if name not in seen:
                seen[name] = np.zeros(len(scene.keypoints(name)), bool)
            if seen[name][indices].any():
                return []
            seen[name][indices] = True
    if not revisited:
        return []
    return [
        "No keypoint is an inlier of two pairs, so no track exceeds two views and the incremental mapper will register "
        "only two images. Merge a dense matcher's keypoints across pairs first."
    ]


def shrunken_keypoints(scene: Scene) -> list[str]:
    """Keypoints that all crowd into the top-left quarter come from resized images. Usually one image settles it."""
    seen = 0
    for name, image in scene.images.items():
        points = scene.keypoints(name)
        if (points > (0.51 * image.camera.width, 0.51 * image.camera.height)).any():
            return []
        seen += len(points)
    message = (
        "All keypoints lie in the top-left quarter of their images; if they come from resized images, scale them back."
    )
    return [message] if seen >= 100 else []
