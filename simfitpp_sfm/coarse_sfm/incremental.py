"""Incremental structure from motion along a given spanning tree: each image is placed by one edge."""

import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..geometry.poses import align_rays, distance, inverse
from ..kernels.coarse_sfm import views
from ..kernels.coarse_sfm.levenberg_marquardt import adjust
from ..kernels.coarse_sfm.resection import MOST_POINTS, place, share_fitting
from ..kernels.coarse_sfm.track_points import add_matches, note_depths
from ..kernels.coarse_sfm.views import NONE, Arrays
from ..scene import Array
from ..view_graph.edges import Edges
from .coarse_reconstruction import GUESSED_SLACK, CoarseReconstruction, centres_of, focal_scales_of, rotations_of

NEIGHBOURS = 4  # edges that add points to each image
WINDOW = 4  # images placed between two local adjustments
GROWTH = 2  # of a part between two adjustments of all of it, so that they cost twice the last one
WIDE_ENOUGH = 0.03  # radians of parallax; more makes a first pair no better
TRIAL_IMAGES = 5  # two images leave open a plane's two poses, and the focal length
FOCAL_STARTS = (1, 0.4, 2.5, 0.16, 6.25, 16)  # factors on a guess. Adjusting finds the focal length from the nearest
CLEARLY_BETTER = 1.1  # a later start must explain this many times as much as an earlier one


class Effort(NamedTuple):
    """Of an adjustment."""

    steps: int
    iterations: int  # of conjugate gradients, in each step


LOCAL, WHOLE, FINAL = Effort(2, 20), Effort(4, 60), Effort(8, 150)


class _Placement(NamedTuple):
    image: int
    edges: list[int]  # to images placed before it: the one that places it, then the best others


class _Start(NamedTuple):
    focal_scale: float  # on the guessed cameras that no image was placed with yet
    pose: int  # which of the first pair's


def reconstruct_coarsely(empty: CoarseReconstruction, edges: Edges, priority: Array) -> CoarseReconstruction:
    """Along the edges of highest `priority` (E,), which is in logs. The cameras and rays are those of `empty`."""
    model, order = empty.copy(), np.argsort(-priority, kind="stable")
    by_image, tree = edges.by_image(order), np.array(edges.spanning(order), np.int64)
    components = edges.components()[edges.endpoints[tree, 0]]
    labels, sizes = np.unique(components, return_counts=True)
    with model.tracks() as arrays:
        for component in labels[np.argsort(-sizes, kind="stable")]:
            first = _first_pair(arrays, edges, tree[components == component], priority)
            placements = list(_placements(edges, by_image, priority, first))
            start = _best_start(arrays, edges, placements[:TRIAL_IMAGES])
            loose = _grow(arrays, edges, placements, start, FINAL)[1]
            if (model.part == NONE).all():
                model.loose_share = loose / (len(placements) - 1)
            model.part[[each.image for each in placements]] = placements[0].image
    return model


def node_matches(edges: Edges, edge: int, image: int) -> Array:
    """The edge's inliers as nodes, with those of `image` first."""
    nodes = edges.inliers(edge) + edges.offsets[edges.endpoints[edge]]
    return nodes if edges.endpoints[edge, 0] == image else nodes[:, ::-1].copy()


def poses_to(arrays: Arrays, edges: Edges, edge: int, image: int) -> Array:
    """(S, 3, 4) the edge's relative poses at the present focal lengths, as they lead to this one of its images."""
    poses = edges.poses(edge, focal_scales_of(arrays, edges.endpoints[edge]))
    return poses if edges.endpoints[edge, 1] == image else inverse(poses).copy()


def _first_pair(arrays: Arrays, edges: Edges, tree: Array, priority: Array) -> int:
    """The edge of the tree that is most trusted for its parallax. `tree` is in the order of priority."""
    best, best_merit = int(tree[0]), -np.inf
    for edge in tree.tolist():
        if priority[edge] <= best_merit:
            break
        nodes = node_matches(edges, edge, edges.endpoints[edge, 0])
        first, second = arrays.rays[nodes[:: len(nodes) // MOST_POINTS + 1].T]
        parallax = float(np.median(distance(first @ align_rays(first, second).T, second)))
        if (merit := priority[edge] + 2 * np.log(min(parallax / WIDE_ENOUGH + 1e-9, 1))) > best_merit:
            best, best_merit = edge, merit
    return best


def _placements(edges: Edges, by_image: list[list[int]], priority: Array, first_pair: int) -> Iterator[_Placement]:
    """Prim's algorithm from the first pair. It needs no geometry."""
    sums, placed = edges.endpoints.sum(axis=1).tolist(), set[int]()
    first, second = edges.endpoints[first_pair].tolist()
    frontier: list[tuple[float, int, int]] = [(-np.inf, NONE, first), (-np.inf, first_pair, second)]
    while frontier:
        _, parent, image = heapq.heappop(frontier)
        if image in placed:
            continue
        earlier = [edge for edge in by_image[image] if sums[edge] - image in placed and edge != parent]
        yield _Placement(image, [parent, *earlier[: NEIGHBOURS - 1]] if placed else [])
        placed.add(image)
        for edge in by_image[image]:
            if sums[edge] - image not in placed:
                heapq.heappush(frontier, (-float(priority[edge]), edge, sums[edge] - image))


def _best_start(arrays: Arrays, edges: Edges, placements: Sequence[_Placement]) -> _Start:
    """The one that explains most of these few images' matches."""
    is_guessed = _unplaced_guesses(arrays)[int(arrays.views[placements[0].image, views.GROUP])]
    num_poses = edges.table.records.num_poses[edges.rows[placements[1].edges[0]]]
    starts = [_Start(scale, pose) for scale in (FOCAL_STARTS if is_guessed else [1]) for pose in range(num_poses)]
    best, most = starts[0], 0.0
    for start in starts if len(starts) > 1 else ():
        explained = _trial(arrays, edges, placements, start)
        if explained > most * (1 if start.focal_scale == best.focal_scale else CLEARLY_BETTER):
            best, most = start, explained
    return best


def _unplaced_guesses(arrays: Arrays) -> Array:
    """A mask of the groups of intrinsics."""
    return np.asarray(
        (arrays.intrinsics[:, views.SLACK] == GUESSED_SLACK[0]) & (arrays.intrinsics[:, views.PLACED] == 0)
    )


def _trial(arrays: Arrays, edges: Edges, placements: Sequence[_Placement], start: _Start) -> float:
    """The number of observations that a start explains, times their mean likelihood. The arrays are left without it."""
    intrinsics, num_points, observations = arrays.intrinsics.copy(), arrays.latest[-1], 0
    loss = _grow(arrays, edges, placements, start, LOCAL)[0]
    arrays.intrinsics[:], arrays.latest[-1] = intrinsics, num_points
    for image, _ in placements:
        own = slice(arrays.offsets[image], arrays.offsets[image + 1])
        observations += int(np.count_nonzero(arrays.nodes[own, views.POINT] != NONE))
        arrays.nodes[own, views.POINT :], arrays.depths[own] = NONE, 0
    return float(observations * np.exp(-loss))


def _grow(
    arrays: Arrays, edges: Edges, placements: Sequence[_Placement], start: _Start, final: Effort
) -> tuple[float, int]:
    """Build one part. Returns the mean loss of its last adjustment, and how many images no point helped to place."""
    images, adjusted, settled, loose = np.array([each.image for each in placements]), 0, 0, 0
    origin = arrays.views[images[0]]
    rotations_of(origin)[:], centres_of(origin)[:], origin[views.RANGE] = np.eye(3), 0, 1
    arrays.intrinsics[_unplaced_guesses(arrays), views.LOG_FOCAL] = np.log(start.focal_scale)
    for number, (image, own) in enumerate(placements, 1):
        anchors = edges.endpoints[own].sum(axis=1) - image
        note_depths(arrays, anchors)
        for edge, anchor in zip(own, anchors.tolist(), strict=True):
            matches = node_matches(edges, edge, image)
            if edge == own[0]:
                poses = poses_to(arrays, edges, edge, image)
                fitting = place(arrays, image, anchor, matches, poses[[start.pose]] if number == 2 else poses)
                loose += number > 2 and not fitting
            if edge == own[0] or share_fitting(arrays, image, anchor, matches) >= 0.5:
                add_matches(arrays, matches)
        arrays.intrinsics[int(arrays.views[image, views.GROUP]), views.PLACED] += 1
        if 1 < number < len(images) and number >= GROWTH * adjusted:
            adjust(arrays, images[:number], *WHOLE)
            adjusted = settled = number
        elif number >= settled + WINDOW and number < len(images):
            adjust(arrays, images[settled:number], *LOCAL)
            settled = number
    return adjust(arrays, images, *final), loose


def retriangulate(model: CoarseReconstruction, edges: Edges, chosen: Array) -> CoarseReconstruction:
    """With new points from these edges, the most trusted first, and all of it adjusted."""
    found = model.copy()
    parts = [np.flatnonzero(model.part == part) for part in np.unique(model.part[model.part != NONE])]
    with found.tracks() as arrays:
        for effort in (WHOLE, FINAL):  # the first adjustment lets in more matches
            for edge in chosen.tolist():
                add_matches(arrays, node_matches(edges, edge, edges.endpoints[edge, 0]))
            for images in parts:
                adjust(arrays, images, *effort)
    return found
