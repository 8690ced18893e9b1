"""What goes into verifying a pair and what comes out, as NumPy records, so that a batch of pairs is a few arrays."""

from enum import IntEnum

from ..columns import Column, Records
from ..kernels.geometry import unprojection

# Why a pair is rejected: its key in the report, and below it a constant for its place in this tuple.
REASONS = (
    None,
    "few_matches",
    "few_inliers",
    "chance",
    "lookalike",
    "collinear",
    "watermark",
    "no_focal_length",
    "user",
)
ACCEPTED, FEW_MATCHES, FEW_INLIERS, CHANCE, LOOKALIKE, COLLINEAR, WATERMARK, NO_FOCAL_LENGTH, USER = range(len(REASONS))


class Config(IntEnum):
    """COLMAP's two-view configurations that this package writes."""

    DEGENERATE = 1
    CALIBRATED = 2
    UNCALIBRATED = 3
    PLANAR_OR_PANORAMIC = 6
    WATERMARK = 7
    CALIBRATED_RIG = 9


class Stationary(IntEnum):
    """What became of a pair's stationary matches."""

    NONE = 0  # too few for a model of their own
    UNOPPOSED = 1  # no other motion contradicts them
    CONTESTED = 2  # one does, but they outnumber it and fill the frame
    OVERRULED = 3  # one does, and they were left out


class Problems(Records):
    """For each pair, all that a kernel needs besides its matches."""

    start = Column("i8")  # of its matches in the batch
    stop = Column("i8")
    seed = Column("i8")
    cameras = Column("f8", 2, unprojection.ENTRIES)
    pose = Column("f8", 3, 4)  # a known one; NaN for none
    threshold = Column("f8")
    homography_threshold = Column("f8")
    sigmas = Column("f8")  # these five as in `Options`
    alpha = Column("f8")
    min_inliers = Column("i8")
    max_iterations = Column("i8")
    chance_test = Column("?")
    watermark_test = Column("?")
    adjusts_pose = Column("?")
    calibrated = Column("?")
    searches = Column("?")  # else another estimator has supplied its matrices
    estimates_essential = Column("?")  # else that estimator has supplied an essential matrix too


# The matrices that another estimator supplies: of rank 2 for the moving matches and for all, and an essential one.
OF_MOVING, OF_ALL, ESSENTIAL = range(3)


class GeometryRecords(Records):
    """As `TwoViewGeometry`, with NaN for None. Only a calibrated pair's second pose has its own inliers and matrix."""

    poses = Column("f8", 3, 3, 4)
    matrices = Column("f8", 2, 3, 3)  # H for a planar pair, else F
    threshold_px = Column("f8")
    log_false_alarms = Column("f8")
    loop_error_deg = Column("f8")
    baseline = Column("f8")  # of a pair that was verified by its rig, in the rig's units. The poses have unit length
    support = Column("f8", 2)
    residuals_at = Column("i8", 2)
    num_inliers = Column("i4", 2)
    num_matches = Column("i4")
    num_poses = Column("u1")  # none where it is rejected
    config = Column("u1")
    reason = Column("u1")
    stationary = Column("u1")
    calibrated = Column("?")
    topped_up = Column("?")
