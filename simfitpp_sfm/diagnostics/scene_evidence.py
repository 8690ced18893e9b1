"""Collect what a person needs to check our decisions: the coarse reconstruction, and the matches of some pairs."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice

import numpy as np

from ..coarse_sfm.coarse_reconstruction import CoarseReconstruction, centres_of, focal_scales_of, rotations_of
from ..geometry.poses import unit
from ..kernels.coarse_sfm.judging import CONFIRMED, REFUTED
from ..kernels.coarse_sfm.views import NONE, RANGE
from ..results.scene_view import FITTING, KEPT, REMOVED, Layout, PairDrawing, SceneView
from ..scene import Array, ImagePair
from ..step import Changes, State
from ..two_view.quantised_residuals import INLIER
from ..two_view.records import ACCEPTED, FEW_MATCHES, LOOKALIKE

MOST_POINTS, MOST_CAMERAS = 4000, 6000
MOST_PAIRS, MOST_MATCHES = 150, 100  # that are drawn; and of each
OF_EACH_KIND = 8  # of the ordinary pairs: the nearest misses, and the weakest that were accepted


def prepare_view(state: State) -> Changes:
    numbers, model = {name: number for number, name in enumerate(state.scene.images)}, state.coarse
    rival = state.disambiguation.rival if state.disambiguation else None
    arrangements = [each for each in (model.arrays.views, rival) if each is not None] if model else []
    keep, reject = ([[numbers[name] for name in pair] for pair in sorted(each)] for each in state.plan.overrules)
    pairs = islice(dict.fromkeys(_by_importance(state)), MOST_PAIRS)
    return Changes(
        view=SceneView(
            layouts=[_layout(model, views) for views in arrangements if model],
            drawings=[_drawing(state, pair, numbers) for pair in pairs],
            keep=keep,
            reject=reject,
        )
    )


def _by_importance(state: State) -> Iterator[ImagePair]:
    geometries, found = state.geometries, state.disambiguation
    order = np.argsort(np.nan_to_num(geometries.records.log_false_alarms, nan=np.inf), kind="stable")
    reasons = geometries.records.reason[order]

    def first(mask: Array, most: int, step: int = 1) -> list[ImagePair]:
        return geometries.at(order[mask][::step][:most])

    deciding, changed = (found.deciding_pairs, found.changed) if found else ((), ())
    kinds: list[Iterable[ImagePair]] = [
        deciding,
        islice(sorted(chain(*state.plan.overrules)), MOST_PAIRS // 4),
        first(reasons == LOOKALIKE, MOST_PAIRS),
        islice(changed, MOST_PAIRS),
        first(~np.isin(reasons, (ACCEPTED, FEW_MATCHES, LOOKALIKE)), OF_EACH_KIND),
        first(reasons == ACCEPTED, OF_EACH_KIND, step=-1),
    ]
    for pair in chain(*kinds):
        if pair in geometries and pair not in state.plan.kept and state.scene.num_matches[pair]:
            yield pair


def _drawing(state: State, pair: ImagePair, numbers: Mapping[str, int]) -> PairDrawing:
    scene, model, ends = state.scene, state.coarse, [numbers[name] for name in pair]
    block, geometry = scene.match_block([pair]), state.geometries[pair]
    verdicts = np.zeros(len(block.matches), np.uint8)
    if model and state.coarse_is_sound and model.part[ends[0]] == model.part[ends[1]] != NONE:
        verdicts = model.judge(block, np.array([ends]))
    fates = np.where(verdicts == CONFIRMED, FITTING, REMOVED)
    if geometry.solutions:
        fates = np.where(geometry.solutions[0].residuals == INLIER, KEPT, REMOVED)
    some, sizes = slice(None, None, len(fates) // MOST_MATCHES + 1), [scene.images[name].camera.size for name in pair]
    places = [1000 * scene.keypoints(pair[side])[block.matches[some, side]] / sizes[side] for side in (0, 1)]
    rows = np.column_stack([*places, fates[some]])
    return PairDrawing(
        images=ends,
        sizes=list(map(list, sizes)),
        matches=rows[np.isfinite(rows).all(axis=1)].clip(0, 1000).round().astype(int).tolist(),
        confirmed=int(np.count_nonzero(verdicts == CONFIRMED)),
        contradicted=int(np.count_nonzero(verdicts == REFUTED)),
    )


def _layout(model: CoarseReconstruction, views: Array) -> Layout:
    """The parts have no common frame, so they are laid side by side."""
    arrays, rotations, centres = model.arrays, rotations_of(views), centres_of(views)
    nodes = np.arange(0, len(arrays.depths), len(arrays.depths) // (20 * MOST_POINTS) + 1)
    nodes = nodes[arrays.depths[nodes] > 0]
    nodes = nodes[:: len(nodes) // MOST_POINTS + 1]
    owners = np.searchsorted(arrays.offsets, nodes, side="right") - 1
    rays = unit(arrays.rays[nodes] * np.column_stack([np.ones((len(nodes), 2)), focal_scales_of(arrays, owners)]))
    lengths = arrays.depths[nodes] * views[owners, RANGE]
    points = centres[owners] + lengths[:, None] * np.einsum("nji,nj->ni", rotations[owners], rays)
    cameras, left = np.full((len(views), 6), np.nan), -1.0
    parts, sizes = np.unique(model.part[model.part != NONE], return_counts=True)
    for part, size in sorted(zip(parts.tolist(), sizes.tolist(), strict=True), key=lambda each: -each[1]):
        own, seen, radius = model.part == part, model.part[owners] == part, (size / sizes.max()) ** 0.5
        ahead = np.vstack([centres[own], centres[own] + views[own, RANGE, None] * rotations[own, 2]])
        turn, middle = _upright(rotations[own]), np.median(ahead, axis=0)
        scale = radius / (np.quantile(np.linalg.norm(ahead - middle, axis=1), 0.9) + 1e-30)
        shift, left = (left + radius, 0, 0), left + 2.5 * radius
        cameras[own] = np.hstack([scale * (centres[own] - middle) @ turn.T + shift, rotations[own, 2] @ turn.T])
        points[seen] = scale * (points[seen] - middle) @ turn.T + shift
    placed = np.flatnonzero(np.isfinite(cameras).all(axis=1))
    placed = placed[:: len(placed) // MOST_CAMERAS + 1]
    return Layout(
        cameras=[[image, *row] for image, row in zip(placed.tolist(), cameras[placed].round(3).tolist(), strict=True)],
        points=points[np.isfinite(points).all(axis=1)].round(3).tolist(),
    )


def _upright(rotations: Array) -> Array:
    """The rotation whose third axis is the images' mean upward direction."""
    up = unit(-rotations[:, 1].sum(axis=0) - 1e-3 * rotations[0, 1])
    right = unit(rotations[0, 0] - (rotations[0, 0] @ up) * up)
    return np.array([right, np.cross(up, right), up])
