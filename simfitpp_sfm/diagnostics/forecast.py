"""Will the verified scene map?"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..calibration.camera_models import wider_limits
from ..errors import count, examples
from ..geometry.graphs import spanning_forest
from ..geometry.tracks import Tracks
from ..kernels.diagnostics.mapper_growth import register_from
from ..results.findings import FORWARD_FLAG, USED_INLIERS, PairResult, ViewGraph
from ..scene import Array, Camera, ImagePair, Scene, frame_numbers, has_known_poses, image_numbers
from ..step import Changes, State
from ..two_view.records import Config
from ..two_view.table import GeometryTable
from ..view_graph.edges import Edges
from .panorama import is_panorama

SEED_INLIERS, RELAXED_SEED_INLIERS = 100, 25  # what the incremental mapper asks at first, and after relaxing twice
_NEARLY_ALL = 0.95  # of the pairs; a few poses may be wrong
MOST_FORWARD = 0.95  # its init_max_forward_motion: the baseline's share along the axis
_ONLY_ROTATES = (
    "Mapping will fail: between the images the camera only turns, so nothing can be triangulated. "
    "Add views from other places."
)

FEWEST_POINTS = 30  # COLMAP's abs_pose_min_num_inliers
MOST_STARTS = 6  # each costs a pass over all keypoints


def forecast_mapping(state: State) -> Changes:
    return Changes(forecast=_with_camera_limits(_forecast(state), state.scene.given, state.camera_updates.cameras))


def _forecast(state: State) -> ViewGraph:
    scene, pairs, geometries = state.scene.given, state.outcomes, state.geometries
    posed = has_known_poses(scene)  # then nothing is to be mapped, and no small pair is stored that will not be used
    used = [pair for pair, outcome in pairs.items() if outcome.used or (posed and outcome.inliers)]
    endpoints, names = image_numbers(scene, used), list(scene.images)
    parts, frames = defaultdict(list), frame_numbers(scene)
    endpoints = frames[endpoints]
    for image, component in enumerate(spanning_forest(endpoints, len(names))[1][frames].tolist()):
        parts[component].append(image)
    components = sorted(parts.values(), key=lambda part: (-len(part), part))
    accepted = set(geometries.where(geometries.accepted))  # a pair that is kept as stored counts by our geometry on it
    geometries = geometries.only([pair for pair in used if pair in accepted])
    planar, baselines = (
        geometries.records.config == Config.PLANAR_OR_PANORAMIC,
        geometries.records.poses[:, 0, :, 3],
    )
    rotations = set(geometries.where(planar & ~baselines.any(axis=1)))
    seeds = [pairs[pair] for pair in used if pair not in rotations]
    if not used:
        blocker: str | None = _nothing_used(list(pairs.values()), posed=posed)
    elif posed:
        blocker = None
    elif is_panorama(state, Edges(state.scene, geometries)):
        blocker, seeds = _ONLY_ROTATES, []
    else:
        blocker = _too_weak(seeds or [pairs[pair] for pair in used])
    problems = [blocker] if blocker else [] if posed else _doubts(seeds)
    if not blocker and len(components[0]) == 2:
        problems.append(
            "Mapping may fail: at most two images are connected, and by default COLMAP ignores tracks of two views. "
            "Only the incremental mapper can use them, with tri_ignore_two_view_tracks off, as `reconstruct` sets it."
        )
    if used and not posed and len(components) > 1:
        outside = (names[image] for part in components[1:] for image in part)
        problems.append(
            f"The view graph falls into {len(components):,} parts, so no model can hold all images; outside the "
            f"largest are {examples(outside)}. Match more pairs across the gaps."
        )
    if not posed and any(image.mount and not image.mount.cam_from_rig for image in scene.images.values()):
        problems.append(
            "The mounting of a rig is unknown, so its images were verified pair by pair. COLMAP's incremental mapper "
            "refuses such a rig; map with `reconstruct`, or with the global mapper."
        )
    unlikely, forward = None, False
    if not (posed or blocker):
        unlikely, forward = _growth(scene, used, geometries, rotations)
        problems += _growth_problems(
            [names[image] for image in sorted(set(unlikely or ()) & set(components[0]))], forward
        )
    return ViewGraph(
        components=tuple(map(tuple, components)),
        weak_images=tuple(np.flatnonzero(np.bincount(endpoints.ravel(), minlength=len(names))[frames] < 2).tolist()),
        seed_pairs=sum((pair.inliers or 0) >= SEED_INLIERS for pair in seeds),
        can_map=blocker is None,
        problems=tuple(problems),
        unlikely_images=unlikely,
        moves_forward=forward,
        wrong_mounting=state.has_wrong_mounting,
    )


def _with_camera_limits(graph: ViewGraph, scene: Scene, updated: Mapping[Hashable, Camera]) -> ViewGraph:
    """Tell of cameras that the mapper would refuse. `updated` has those that this run has changed, by their keys."""
    cameras = (updated.get(image.camera_key, image.camera) for image in scene.images.values())
    graph = replace(graph, camera_limits=wider_limits(cameras))
    if not graph.camera_limits:
        return graph
    problem = (
        "A camera's focal length or distortion lies beyond the limits of the incremental mapper, which then leaves "
        f"its images out. If the camera is right, give the mapper {' '.join(graph.limit_flags)}, as `reconstruct` does."
    )
    return replace(graph, problems=(*graph.problems, problem))


def _growth(
    scene: Scene, used: Sequence[ImagePair], geometries: GeometryTable, rotations: Collection[ImagePair]
) -> tuple[tuple[int, ...] | None, bool]:
    """The images that are unlikely to register, and whether all good first pairs move forward.

    There is no forecast where it hangs on stored pairs that have no geometry.
    """
    edges = Edges(scene, geometries)
    seeds = np.flatnonzero([pair not in rotations for pair in edges.pairs])
    if not len(seeds):
        return None, False
    strong = edges.rows[seeds[edges.num_inliers[seeds] >= min(SEED_INLIERS, edges.num_inliers[seeds].max())]]
    forward = np.abs(edges.table.records.poses[strong, 0, 2, 3]) > MOST_FORWARD
    unlikely = ~reachable(edges, seeds)
    if unlikely[image_numbers(scene, [pair for pair in used if pair not in geometries])].any():
        return None, False
    return tuple(np.flatnonzero(unlikely).tolist()), bool(forward.mean() > _NEARLY_ALL)


def _growth_problems(connected: Sequence[str], forward: bool) -> list[str]:
    problems = []
    if connected:
        problems.append(
            f"The incremental mapper is unlikely to register {count(len(connected), 'image')} that pairs do connect "
            f"({examples(connected)}), for lack of {FEWEST_POINTS} points to place them by. Try the global mapper, "
            "which needs fewer, or match more keypoints and closer views."
        )
    if forward:
        problems.append(
            "The camera moves straight ahead, and by default the incremental mapper refuses to start from such pairs. "
            f"Give it {FORWARD_FLAG}, as `reconstruct` does, or use the global mapper."
        )
    return problems


def _nothing_used(pairs: Sequence[PairResult], *, posed: bool) -> str:
    if any(pair.inliers for pair in pairs):
        remedy = "Lower the mapper's min_num_matches and its other limits on inliers, or add matches."
    elif 8 <= max(pair.matches or 0 for pair in pairs) < USED_INLIERS:
        remedy = "Add matches; to verify as few as these, pass --min-inliers 8."
    elif posed:
        remedy = "The matches were judged under the given poses, so check those first."
    else:
        remedy = "Check that the images overlap and the matches belong to these features."
    return f"Mapping will fail: no pair has {USED_INLIERS} inliers, the fewest that the mappers use. {remedy}"


def _too_weak(seeds: Sequence[PairResult]) -> str | None:
    best = max(pair.inliers or 0 for pair in seeds)
    if best < RELAXED_SEED_INLIERS:
        return (
            f"Mapping will fail: no pair can seed the incremental mapper. The best has {best} inliers; it asks for "
            f"{SEED_INLIERS} and settles for {RELAXED_SEED_INLIERS}. Extract more keypoints or add closer views."
        )
    return None


def _doubts(seeds: Sequence[PairResult]) -> list[str]:
    if not seeds:
        return [
            "Mapping may fail: the camera moves too little within any pair to show depth. "
            "Match images that are farther apart."
        ]
    best = max(pair.inliers or 0 for pair in seeds)
    if best < SEED_INLIERS:
        return [
            f"Mapping may fail: no pair has the {SEED_INLIERS} inliers that the incremental mapper asks of its seed "
            f"pair (the best has {best}), so it must relax that limit. Extract more keypoints or add closer views."
        ]
    if all(pair.config == "planar_or_panoramic" for pair in seeds):
        return [
            "Mapping may fail: every pair is planar or panoramic. A flat scene maps; if the views are from one place, "
            "add some from others."
        ]
    return []


def reachable(edges: Edges, seeds: Array) -> Array:
    """A mask of the images in the largest model that grows from one of these edges, the strongest of them first.

    The mapper registers a frame by the points that all its images see, so their keypoints are numbered in a row.
    """
    frames, sizes = np.unique(frame_numbers(edges.scene), return_inverse=True)[1], np.diff(edges.offsets)
    by_frame, firsts = np.argsort(frames, kind="stable"), np.empty(len(frames), np.int64)
    firsts[by_frame] = np.cumsum(sizes[by_frame]) - sizes[by_frame]
    offsets = np.append(0, np.cumsum(np.bincount(frames, sizes))).astype(np.int64)
    blocks = edges.blocks(np.arange(len(edges)))
    tracks = Tracks(offsets, (block._replace(offsets=firsts[edges.endpoints[some]]) for some, block in blocks))
    starts = frames[edges.endpoints[seeds[np.argsort(-edges.num_inliers[seeds], kind="stable")]]]
    return np.isin(frames, largest_growth(tracks.of_node, offsets, starts, FEWEST_POINTS))


def largest_growth(tracks: Array, offsets: Array, starts: Array, fewest: int) -> Array:
    """The most frames that register, each by so many points, from one of these first pairs (S, 2) or the next."""
    order, best = np.empty(len(offsets) - 1, np.int64), np.zeros(0, np.int64)
    starts, taken = starts[starts[:, 0] != starts[:, 1]], np.zeros(len(order), bool)
    for _ in range(MOST_STARTS):
        if not len(starts) or 2 * len(best) >= len(order):
            break
        first, second = starts[0].tolist()
        found = order[: register_from(first, second, tracks, offsets, fewest, order)]
        best, taken[found] = max(best, found.copy(), key=len), True
        starts = starts[~taken[starts].any(axis=1)]
    return best
