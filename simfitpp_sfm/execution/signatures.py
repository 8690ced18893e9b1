"""Every kernel that Python calls, with the types that it is called with. Kernels that share much code form a group."""

from typing import Any

import numba
from numba import types

from ..calibration.stored_cameras import restate_batch
from ..kernels.calibration import division_model
from ..kernels.coarse_sfm import judging, levenberg_marquardt, resection, track_points, views
from ..kernels.diagnostics import mapper_growth
from ..kernels.disambiguation import image_cells, overlap
from ..kernels.geometry import epipolar, match_blocks, rotations, union_find, unprojection
from ..kernels.geometry.homography_decomposition import decompose_homographies
from ..kernels.threshold import held_out, noise_scale
from ..kernels.two_view import degeneracy, ransac
from ..two_view import given_pose, records
from ..two_view.classification import classify_batch


def _arrays(kind: Any, dimensions: int) -> list[Any]:
    return [types.Array(kind, each + 1, "C") for each in range(dimensions)]


# A name is a kind of number, and the number of the array's dimensions.
F, F1, F2, F3, F4 = types.float64, *_arrays(types.float64, 4)
N, N1, N2, N3 = types.int64, *_arrays(types.int64, 3)
FLAG, FLAGS = types.boolean, *_arrays(types.boolean, 1)
BYTES1, BYTES2 = _arrays(types.uint8, 2)
SINGLES1, SINGLES2, SINGLES3 = _arrays(types.float32, 3)
NODES, NODES2, MATCHES = *_arrays(types.int32, 2), _arrays(types.uint32, 2)[1]
PROBLEMS, GEOMETRIES, JOBS = (
    numba.from_dtype(each.DTYPE)[::1] for each in (records.Problems, records.GeometryRecords, held_out.Measurements)
)
MODEL = types.NamedTuple((F2, F2, N1, SINGLES2, SINGLES1, NODES2, F2, NODES), views.Arrays)
SURVEY = types.NamedTuple((F2, SINGLES3, NODES2), overlap.Survey)
BLOCK = MATCHES, N1
EDGES = *BLOCK, N2

# The longest to compile come first.
GROUPS: list[dict[Any, tuple[Any, ...]]] = [
    {
        classify_batch: (PROBLEMS, F2, F2, F4, GEOMETRIES, BYTES1),
        restate_batch: (PROBLEMS, F2, F2, GEOMETRIES, BYTES1, F1),
    },
    {
        held_out.measure_batch: (PROBLEMS, F2, F2, JOBS, F2, F1),
        division_model.refit_pairs: (F2, N1, F1, F3, F, F3, F1, F1),
        division_model.fit_essentials: (F2, N1, F1, F3, F3, F, F, F3),
        division_model.linearise: (F2, N1, F1, F3, F, FLAG, F4),
        unprojection.pair_rays: (F2, F2, FLAG, F2, N),
        noise_scale.median_sigma: (F1, F, FLAG),
    },
    {
        rotations.rotation_angles: (F3, F3),
        rotations.nearest_rotations: (F3,),
        decompose_homographies: (F3,),
        image_cells.put_places: (SINGLES2, types.UniTuple(N, 2), BYTES2),
        image_cells.survey_used: (BYTES2, BYTES1, N1, BYTES2, N1, F2),
        image_cells.rate_edges: (*EDGES, N2, BYTES2, BYTES1, BYTES2, N1, F2, F2),
    },
    {
        match_blocks.gather_pixels: (*EDGES, SINGLES2),
        match_blocks.keep_inliers: (*BLOCK, BYTES1, N1, FLAGS),
        match_blocks.put_in_order: (*BLOCK, FLAGS, N2, FLAGS),
        match_blocks.contained: (*BLOCK, *BLOCK, FLAGS),
        match_blocks.count_residuals: (BYTES1, N1, NODES, N1),
        union_find.count_uses: (*EDGES, BYTES1),
        union_find.join: (*EDGES, NODES),
        union_find.flatten: (NODES, BYTES1),
        union_find.count_carried: (*EDGES, NODES, N1),
        mapper_growth.register_from: (N, N, NODES, N1, N, N1),
        union_find.spanning: (N2, NODES, FLAGS),
        union_find.admit: (*BLOCK, N3, BYTES1, N1, types.UniTuple(F, 2), NODES, BYTES1, N1),
    },
    {
        levenberg_marquardt.adjust: (MODEL, N1, N, N),
        resection.place: (MODEL, N, N, N2, F3),
        resection.share_fitting: (MODEL, N, N, N2),
        track_points.add_matches: (MODEL, N2),
        track_points.note_depths: (MODEL, N1),
        judging.judge: (MODEL, F2, *BLOCK, N2, BYTES1),
        overlap.survey: (MODEL, F3, SURVEY),
        overlap.compare_views: (MODEL, SURVEY, F2, *BLOCK, N2, BYTES1, F2),
    },
]
# A run compiles the rest, in a few seconds, only if it needs them. These are for other estimators and methods, known
# poses and still backgrounds.
RARE: dict[Any, tuple[Any, ...]] = {
    given_pose.squared_errors: (F2, F2, F, F),
    held_out.moving_matches: (F1, F, FLAG),
    degeneracy.motions: (F2,),
    degeneracy.is_compact: (F2, N1, F, F),
    epipolar.squared_errors: (F2, F2),
    epipolar.refine: (F2, F2, F, F, N),
    ransac.search: (F2, F2, F, N, N),
}
