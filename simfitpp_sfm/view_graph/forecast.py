"""Will the verified scene map? Facts about the view graph, and warnings about its matches."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..errors import count, examples
from ..findings import USED_INLIERS, PairResult, ViewGraph
from ..scene import Array, Scene
from ..two_view.verdict import Config, Verdict
from .focal import is_rotation

SEED_INLIERS, RELAXED_SEED_INLIERS = 100, 25  # what the incremental mapper asks at first, and after relaxing twice
MOSTLY = 0.9


def view_graph(scene: Scene, pairs: Sequence[PairResult], verdicts: Mapping[int, Verdict]) -> ViewGraph:
    used = [index for index, pair in enumerate(pairs) if pair.used]
    joined = DisjointSet(range(len(scene.images)))
    for first, second in scene.pairs[used].tolist():
        joined.merge(first, second)
    components = sorted((tuple(sorted(part)) for part in joined.subsets()), key=lambda part: (-len(part), part))
    weak = np.flatnonzero(np.bincount(scene.pairs[used].ravel(), minlength=len(scene.images)) < 2)
    seeds = [pairs[index] for index in used if not _only_turns(verdicts.get(index))]
    if _is_panorama(scene, used, verdicts):
        seeds = []
    blocker = _blocker(seeds) if used else _nothing_used(pairs)
    problems = [blocker] if blocker else _doubts(seeds)
    if not blocker and len(components[0]) == 2:
        problems.append(
            "Mapping may fail: at most two images are connected, and by default COLMAP ignores tracks of two views. "
            "Only the incremental mapper can use them, with tri_ignore_two_view_tracks off, as `reconstruct` sets it."
        )
    if used and len(components) > 1:
        outside = (scene.images[image].name for part in components[1:] for image in part)
        problems.append(
            f"The view graph falls into {len(components):,} parts, so no model can hold all images; outside the "
            f"largest are {examples(outside)}. Match more pairs across the gaps."
        )
    strong = sum((pair.inliers or 0) >= SEED_INLIERS for pair in seeds)
    return ViewGraph(tuple(components), tuple(weak.tolist()), strong, blocker is None, tuple(problems))


def _only_turns(verdict: Verdict | None) -> bool:
    return bool(verdict and verdict.config == Config.PLANAR_OR_PANORAMIC and not verdict.geometries[0].pose[:, 3].any())


def _is_panorama(scene: Scene, used: Sequence[int], verdicts: Mapping[int, Verdict]) -> bool:
    """Whether the camera only turns in a sample of the pairs, bar the few that noise gives a baseline."""
    sample = used[:: len(used) // 30 + 1]
    flat = [index for index in sample if index in verdicts and verdicts[index].config == Config.PLANAR_OR_PANORAMIC]
    if not flat or len(flat) < MOSTLY * len(sample):
        return False
    cameras = ([scene.images[image].camera for image in scene.pairs[index]] for index in flat)
    turning = (
        _only_turns(verdicts[i]) or is_rotation(verdicts[i], *each) for i, each in zip(flat, cameras, strict=True)
    )
    return sum(turning) >= MOSTLY * len(sample)


def _nothing_used(pairs: Sequence[PairResult]) -> str:
    if any(pair.inliers for pair in pairs):
        remedy = "Lower the mapper's min_num_matches and its other limits on inliers, or add matches."
    elif 8 <= max(pair.matches or 0 for pair in pairs) < USED_INLIERS:
        remedy = "Add matches; to verify as few as these, pass --min-inliers 8."
    else:
        remedy = "Check that the images overlap and the matches belong to these features."
    return f"Mapping will fail: no pair has {USED_INLIERS} inliers, the fewest that the mappers use. {remedy}"


def _blocker(seeds: Sequence[PairResult]) -> str | None:
    best = max((pair.inliers or 0 for pair in seeds), default=0)
    if not seeds:
        return (
            "Mapping will fail: between the images the camera only turns, so nothing can be triangulated. "
            "Add views from other places."
        )
    if best < RELAXED_SEED_INLIERS:
        return (
            f"Mapping will fail: no pair can seed the incremental mapper. The best has {best} inliers; it asks for "
            f"{SEED_INLIERS} and settles for {RELAXED_SEED_INLIERS}. Extract more keypoints or add closer views."
        )
    return None


def _doubts(seeds: Sequence[PairResult]) -> list[str]:
    best = max(pair.inliers or 0 for pair in seeds)
    if best < SEED_INLIERS:
        return [
            f"Mapping may fail: no pair has the {SEED_INLIERS} inliers that the incremental mapper asks of its seed "
            f"pair (the best has {best}), so it must relax that limit."
        ]
    if all(pair.config == "planar_or_panoramic" for pair in seeds):
        return [
            "Mapping may fail: every pair is planar or panoramic. A flat scene maps; a camera that only turns does not."
        ]
    return []


def short_tracks(scene: Scene, verdicts: Mapping[int, Verdict]) -> list[str]:
    """Warn if images have several pairs, yet no keypoint is an inlier of two. Usually the second pair settles it."""
    seen: dict[int, Array] = {}
    revisited = False
    for index, verdict in verdicts.items():
        if verdict.geometries:
            inliers = verdict.geometries[0].inliers(scene.matches(index))
            for image, indices in zip(scene.pairs[index].tolist(), inliers.T, strict=True):
                revisited |= image in seen
                if image not in seen:
                    seen[image] = np.zeros(len(scene.keypoints(image)), bool)
                if seen[image][indices].any():
                    return []
                seen[image][indices] = True
    if not revisited:
        return []
    return [
        "No keypoint is an inlier of two pairs, so no track exceeds two views and the incremental mapper will register "
        "only two images. Merge a dense matcher's keypoints across pairs first."
    ]


def pair_warnings(scene: Scene, verdicts: Mapping[int, Verdict], miscalibrated: set[int]) -> list[str]:
    warnings = []
    if miscalibrated:
        warnings.append(
            f"The intrinsics of {count(len(miscalibrated), 'image')} do not fit the matches "
            f"({examples(scene.images[image].name for image in sorted(miscalibrated))}); a wrong focal length, from "
            "EXIF or as given, is the usual cause. Their pairs were verified as uncalibrated."
        )
    if blind := sum(verdict.reason == "no_focal_length" for verdict in verdicts.values()):
        warnings.append(f"{count(blind, 'pair')} could not be verified. {NO_FOCAL}")
    return warnings


def shrunken_keypoints(scene: Scene) -> list[str]:
    """Keypoints that all crowd into the top-left quarter come from resized images. Usually one image settles it."""
    seen = 0
    for index, image in enumerate(scene.images):
        points = scene.keypoints(index)
        if len(points) and (points.max(axis=0) > (0.51 * image.camera.width, 0.51 * image.camera.height)).any():
            return []
        seen += len(points)
    message = (
        "All keypoints lie in the top-left quarter of their images; if they come from resized images, scale them back."
    )
    return [message] if seen >= 100 else []


NO_FOCAL = (
    "A fisheye camera has no F on raw pixels, and its rays are unknown without a focal length. "
    "Give its parameters with --camera-params, or set prior_focal_length in the database."
)
