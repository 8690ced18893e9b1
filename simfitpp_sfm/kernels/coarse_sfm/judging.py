"""What a coarse reconstruction says about the matches of some pairs. Matches come as in `geometry.match_blocks`.

`posed` (2 P, VIEW_COLUMNS) has the views of each pair's two images, so that other arrangements can be tried.
"""

from ..algebra import Array
from ..compiling import long_kernel
from .views import Arrays, error, midpoint, point_behind, row, view_of, world_ray

UNJUDGED, CONFIRMED, REFUTED = range(3)  # the first has no point to be judged by, and fits the epipolar geometry
AGREES = 1.5  # tolerances. Looser than while building, since the images of a pair may be many edges apart


@long_kernel
def judge(model: Arrays, posed: Array, matches: Array, starts: Array, endpoints: Array, verdicts: Array) -> None:
    """A match is confirmed if the point behind either keypoint appears at the other.

    That tests a position, not only an epipolar line, so it also tells copies apart that lie along the baseline.
    """
    intrinsics, offsets, rays, depths = model.intrinsics, model.offsets, model.rays, model.depths
    for p in range(len(endpoints)):
        first, second = view_of(posed, intrinsics, 2 * p), view_of(posed, intrinsics, 2 * p + 1)
        for i in range(starts[p], starts[p + 1]):
            here, there = offsets[endpoints[p, 0]] + matches[i, 0], offsets[endpoints[p, 1]] + matches[i, 1]
            ray1, ray2 = world_ray(first, row(rays, here)), world_ray(second, row(rays, there))
            verdicts[i] = CONFIRMED
            if depths[here] and error(second, ray2, point_behind(first, ray1, depths[here])) < AGREES:
                continue
            if depths[there] and error(first, ray1, point_behind(second, ray2, depths[there])) < AGREES:
                continue
            firm = depths[here] > 0 or depths[there] > 0
            verdicts[i] = UNJUDGED if not firm and midpoint(first, ray1, second, ray2)[2] < 1 else REFUTED
