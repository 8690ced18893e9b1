"""Missing correspondences: where a reconstruction says that one image shows another's points, and nothing matches.

Each image is divided into cells. A cell is dead for a pair if the other image's points appear in it and none of them
is matched there, although the pair's rate of matches elsewhere makes that unlikely. Points that the image's own hide
are not expected to match.
"""

import math
from typing import NamedTuple

from ..algebra import Array, Vec, apply, dot, times
from ..arrays import filled
from ..coarse_sfm.judging import CONFIRMED
from ..coarse_sfm.views import NONE, Arrays, View, corrected, length, minus, point_behind, row, view_of, world_ray
from ..compiling import inline, kernel, long_kernel

GRID = 10  # cells a side: fine enough to part an object from its background, coarse enough for several points each
SURVEYED = 256  # points of an image stand for all of them
DEPTH_MARGIN = 1.25  # by this factor a point must lie before or behind all of a cell's own
MOST_RATE = 0.7  # no keypoint is sure to be found again
SMALL_CHANGE = 0.1  # radians. Descriptors hardly notice it
CELLS = GRID * GRID
COUNT, NEAREST, FARTHEST = range(3)  # of an image's own points in a cell
HIDING_WEIGHT = 2.0  # dead cells for a cell in which points stand before what the image sees: blur cannot cause that
# Sums over the cells of a pair's two images, each by how surely it would show a fault: of one, of its change of
# viewpoint in radians, and of its being dead.
TELLING, CHANGE, MISSING = range(3)


class Survey(NamedTuple):
    """Of each image's own points."""

    frames: Array  # (N, 5) the left and top edge and the cells' density, on the plane z = 1 - frames[:, 4]
    cells: Array  # (N, CELLS, 3) float32
    samples: Array  # (N, SURVEYED) keypoints, and then NONE


@inline
def _cell(frame: Array, ray: Vec) -> int:
    """Of a unit ray; NONE outside the image."""
    depth = ray[2] + frame[4]
    x, y = (ray[0] / depth - frame[0]) * frame[2], (ray[1] / depth - frame[1]) * frame[3]
    return int(y) * GRID + int(x) if depth > 0 and 0 <= x < GRID and 0 <= y < GRID else NONE


@long_kernel
def survey(model: Arrays, borders: Array, found: Survey) -> None:
    """`borders` (N, 4, 3) has the rays of each image's left, top, right and bottom edge."""
    views, intrinsics, offsets, rays, depths, _, _, _ = model
    for image in range(len(views)):
        view, frame, total, number = view_of(views, intrinsics, image), found.frames[image], 0, 0
        for axis in range(2):
            low, high = corrected(view, row(borders[image], axis)), corrected(view, row(borders[image], 2 + axis))
            frame[axis] = low[axis] / (low[2] + frame[4])
            frame[2 + axis] = GRID / (high[axis] / (high[2] + frame[4]) - frame[axis])
        for node in range(offsets[image], offsets[image + 1]):
            total += depths[node] != 0
        for node in range(offsets[image], offsets[image + 1]):
            cell = _cell(frame, corrected(view, row(rays, node))) if depths[node] else NONE
            if cell != NONE:
                found.samples[image, number * min(total, SURVEYED) // total] = node - offsets[image]
                own, number = found.cells[image, cell], number + 1
                near, far = (depths[node], depths[node]) if depths[node] > 0 else (0.0, math.inf)
                own[NEAREST] = min(own[NEAREST], near) if own[COUNT] else near
                own[COUNT], own[FARTHEST] = own[COUNT] + 1, max(own[FARTHEST], far)


@long_kernel
def compare_views(
    model: Arrays,
    surveyed: Survey,
    posed: Array,
    matches: Array,
    starts: Array,
    endpoints: Array,
    verdicts: Array,
    found: Array,
) -> None:
    """Add to `found` (P, 3) how the points of either image of each pair fare in the other."""
    for p in range(len(endpoints)):
        for side in range(2):
            image, other = endpoints[p, side], endpoints[p, 1 - side]
            view, matched = view_of(posed, model.intrinsics, 2 * p + side), filled(CELLS, 0.0)
            for i in range(starts[p], starts[p + 1]):
                if verdicts[i] == CONFIRMED:
                    ray = corrected(view, row(model.rays, model.offsets[image] + matches[i, side]))
                    cell = _cell(surveyed.frames[image], ray)
                    matched[cell] += cell != NONE
            source = view_of(posed, model.intrinsics, 2 * p + 1 - side)
            _compare(model, surveyed, image, view, other, source, matched, found[p])


@kernel
def _compare(
    model: Arrays, surveyed: Survey, image: int, view: View, other: int, source: View, matched: Array, found: Array
) -> None:
    own, work, total, tried = surveyed.cells[image], filled(3 * CELLS, 0.0).reshape(3, CELLS), 0.0, 0
    offered, changes, hiding = work[0], work[1], work[2]
    for keypoint in surveyed.samples[other]:
        if keypoint == NONE:
            break
        node, tried = model.offsets[other] + keypoint, tried + 1
        ray, firm = world_ray(source, row(model.rays, node)), model.depths[node] > 0
        sight = minus(point_behind(source, ray, model.depths[node]), view[1])
        depth = length(sight) + 1e-150
        sight = times(1 / depth, sight)
        cell = _cell(surveyed.frames[image], apply(view[0], sight))
        if cell == NONE:
            continue
        if firm and own[cell, COUNT] and depth > DEPTH_MARGIN * view[5] * own[cell, FARTHEST] and not matched[cell]:
            continue  # it is hidden
        offered[cell] += 1
        hiding[cell] += firm and DEPTH_MARGIN * depth < view[5] * own[cell, NEAREST]
        before, turned = abs(model.depths[node] * source[5]), minus(ray, sight)
        changes[cell] += math.sqrt(dot(turned, turned) + ((depth - before) / (depth + before)) ** 2)
    for cell in range(CELLS):
        total += surveyed.cells[other, cell, COUNT]
    confirmed = possible = bridged = number = 0.0
    for cell in range(CELLS):
        if offered[cell]:
            changes[cell], offered[cell] = changes[cell] / offered[cell], offered[cell] * total / tried
        if matched[cell]:  # the first match is what selects the cell, so it says nothing of the rate
            confirmed, possible = confirmed + matched[cell] - 1, possible + max(offered[cell], matched[cell]) - 1
            bridged, number = bridged + matched[cell] * changes[cell], number + matched[cell]
    rate, bridged = min((confirmed + 1) / (possible + 2), MOST_RATE), bridged / max(number, 1.0)
    for cell in range(CELLS):
        if offered[cell]:
            sure = 1 - (1 - rate) ** offered[cell]
            # Near things change more between two views, and are expected to match only as far as the matches show.
            weight = min((bridged + SMALL_CHANGE) / changes[cell], 1.0) ** 2 if changes[cell] else 1.0
            found[TELLING] += weight * sure * sure
            found[CHANGE] += weight * sure * sure * changes[cell]
            found[MISSING] += weight * sure * (sure - (matched[cell] > 0))
            found[MISSING] += HIDING_WEIGHT * (hiding[cell] > 1 and not matched[cell])
