"""Every kernel that Python calls, with the types that it is called with. Kernels that share much code form a group."""

from typing import Any

import numba
from numba import types

from ..kernels import (
    blocks,
    bundle,
    cameras,
    chain,
    degenerate,
    epipolar,
    homography,
    lens,
    loops,
    places,
    registering,
    scale,
    search,
    sight,
    tracks,
)
from ..lens.restate import restate_batch
from ..threshold import measure
from ..two_view import given_pose, records, spread
from ..two_view.classify import classify_batch


def _arrays(kind: Any, dimensions: int) -> list[Any]:
    return [types.Array(kind, each + 1, "C") for each in range(dimensions)]


# A name is a kind of number, and the number of the array's dimensions.
F, F1, F2, F3, F4 = types.float64, *_arrays(types.float64, 4)
N, N1, N2, N3 = types.int64, *_arrays(types.int64, 3)
FLAG, FLAGS = types.boolean, *_arrays(types.boolean, 1)
BYTES1, BYTES2 = _arrays(types.uint8, 2)
SINGLES2, NODES, MATCHES = _arrays(types.float32, 2)[1], _arrays(types.int32, 1)[0], _arrays(types.uint32, 2)[1]
CASES, FACTS, JOBS = (numba.from_dtype(each)[::1] for each in (records.CASE, records.FACTS, measure.MEASUREMENT))
GRAPH = types.NamedTuple((N2, F4, N2, N2), loops.Graph)
BLOCK = MATCHES, N1
LINKS = *BLOCK, N2

# The longest to compile come first.
GROUPS: list[dict[Any, tuple[Any, ...]]] = [
    {
        classify_batch: (CASES, F2, F2, F4, FACTS, BYTES1),
        restate_batch: (CASES, F2, F2, FACTS, BYTES1, F1),
    },
    {
        measure.measure_batch: (CASES, F2, F2, JOBS, F2, F1),
        lens.survey: (F2, N1, F1, F3, F, F3, F1, F1),
        lens.seat: (F2, N1, F1, F3, F3, F, F, F3),
        lens.linearise: (F2, N1, F1, F3, F, FLAG, F4),
        cameras.pair_rays: (F2, F2, FLAG, F2, N),
        spread.pose_spread: (F2, F2, F),
        homography.squared_errors: (F2, F2),
        homography.plane_of: (F2, F),
        scale.median_sigma: (F1, F, FLAG),
    },
    {
        loops.admit_agreeing: (GRAPH, N, FLAGS, F2, F1),
        loops.admit: (GRAPH, N),
        loops.disagreements: (GRAPH, N1, F2, N2),
        chain.chain_poses: (N1, N1, F3, FLAGS, F1, F3, F2, F1),
        places.put_places: (SINGLES2, types.UniTuple(N, 2), BYTES2),
        places.survey_used: (BYTES2, BYTES1, N1, BYTES2, N1, F2),
        places.rate_links: (*LINKS, N2, BYTES2, BYTES1, BYTES2, N1, F2, F2),
        places.mean_parallax: (*LINKS, BYTES2, F3, F3, F1),
    },
    {
        blocks.gather_pixels: (*LINKS, SINGLES2),
        blocks.keep_inliers: (*BLOCK, BYTES1, N1, FLAGS),
        blocks.put_in_order: (*BLOCK, FLAGS, N2, FLAGS),
        blocks.contained: (*BLOCK, *BLOCK, FLAGS),
        blocks.count_grades: (BYTES1, N1, NODES, N1),
        tracks.count_uses: (*LINKS, BYTES1),
        tracks.join: (*LINKS, NODES),
        tracks.flatten: (NODES, BYTES1),
        tracks.count_carried: (*LINKS, NODES, N1),
        registering.register_from: (N, N, NODES, N1, N, N1),
        tracks.spanning: (N2, NODES, FLAGS),
        tracks.admit: (*BLOCK, N3, BYTES1, N1, types.UniTuple(F, 2), NODES, BYTES1, N1),
    },
]
# A run compiles the rest, in a few seconds, only if it needs them. These are for other estimators and methods, known
# poses and still backgrounds.
RARE: dict[Any, tuple[Any, ...]] = {
    given_pose.squared_errors: (F2, F2, F, F),
    measure.teaching_matches: (F1, F, FLAG),
    degenerate.motions: (F2,),
    degenerate.is_compact: (F2, N1, F, F),
    epipolar.squared_errors: (F2, F2),
    epipolar.refine: (F2, F2, F, F, N),
    search.search: (F2, F2, F, N, N),
}
FOR_UNFOLDING: dict[Any, tuple[Any, ...]] = {
    bundle.reduced_system: (F2, N, F2, N1, N1, SINGLES2, F),
    bundle.follow: (F2, F2, N1, N1, SINGLES2, N),
    sight.world_rays: (SINGLES2, F1, F2),
    sight.sight_errors: (F2, F1, F2),
    sight.intersect: (F2, F1, F2, F1),
}
