"""What goes into verifying a pair and what comes out, as NumPy records, so that a batch of pairs is a few arrays."""

from enum import IntEnum

import numpy as np

from ..kernels.geometry import unprojection

REASONS = (None, "few_matches", "few_inliers", "chance", "lookalike", "collinear", "watermark", "no_focal_length")
ACCEPTED, FEW_MATCHES, FEW_INLIERS, CHANCE, LOOKALIKE, COLLINEAR, WATERMARK, NO_FOCAL_LENGTH = range(len(REASONS))


class Config(IntEnum):
    """COLMAP's two-view configurations that this package writes."""

    DEGENERATE = 1
    CALIBRATED = 2
    UNCALIBRATED = 3
    PLANAR_OR_PANORAMIC = 6
    WATERMARK = 7


class Stationary(IntEnum):
    """What became of a pair's stationary matches."""

    NONE = 0  # too few for a model of their own
    UNOPPOSED = 1  # no other motion contradicts them
    CONTESTED = 2  # one does, but they outnumber it and fill the frame
    OVERRULED = 3  # one does, and they were left out


PROBLEM = np.dtype(
    [
        ("start", "i8"),  # of its matches in the batch
        ("stop", "i8"),
        ("seed", "i8"),
        ("cameras", "f8", (2, unprojection.ENTRIES)),
        ("pose", "f8", (3, 4)),  # a known one; NaN for none
        ("threshold", "f8"),
        ("homography_threshold", "f8"),
        ("sigmas", "f8"),  # these five as in `Options`
        ("alpha", "f8"),
        ("min_inliers", "i8"),
        ("max_iterations", "i8"),
        ("chance_test", "?"),
        ("watermark_test", "?"),
        ("adjusts_pose", "?"),
        ("calibrated", "?"),
        ("searches", "?"),  # else another estimator has supplied its matrices
        ("solves", "?"),  # else that has supplied an essential one too
    ],
    align=True,
)
# The matrices that another estimator supplies: of rank 2 for the moving matches and for all, and an essential one.
OF_MOVING, OF_ALL, ESSENTIAL = range(3)

# As `TwoViewGeometry`, with NaN for None. Only a calibrated pair's second pose has inliers and a matrix of its own.
GEOMETRY = np.dtype(
    [
        ("poses", "f8", (3, 3, 4)),
        ("matrices", "f8", (2, 3, 3)),  # H for a planar pair, else F
        ("threshold_px", "f8"),
        ("log_false_alarms", "f8"),
        ("loop_error_deg", "f8"),
        ("support", "f8", (2,)),
        ("residuals_at", "i8", (2,)),
        ("num_inliers", "i4", (2,)),
        ("num_matches", "i4"),
        ("num_poses", "u1"),  # none where it is rejected
        ("config", "u1"),
        ("reason", "u1"),
        ("stationary", "u1"),
        ("calibrated", "?"),
        ("topped_up", "?"),
    ],
    align=True,
)
