"""Self-calibrate a fisheye camera that has only COLMAP's guess, which is several times too long.

No F relates its raw pixels. But fisheyes are all nearly equidistant, so the focal length also says how they distort:
the one that makes the pairs fit best is a good start. The joint fit then frees the distortion and the principal point,
which the distortion is centred on and so determines well.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from ..geometry.rays import to_colmap
from ..kernels.calibration.division_model import CENTRE_X, CENTRE_Y, ENTRIES, LOG_FOCAL, RADIAL_1, RADIAL_2
from ..scene import Array, Camera
from .acceptance import FEWEST_PAIRS, ROUGH_UNCERTAINTY, Calibration
from .angular_fit import FITTED, AngularFit
from .camera_models import half_diagonal
from .focal_length import CLEAR, CONFIDENCE
from .joint_fit import Fit, Sample, changed, deviation, preference, refine
from .sampled_pairs import SampledPair

# Of the corner's ray from the axis, in radians: from a long lens to a circle that lies within the frame.
CORNER_ANGLES = np.geomspace(0.4, 3.2, 17)
FIRST_PAIRS, MOST_PAIRS = 24, 96  # that are drawn for each of those, and for the fit
# Standard deviations. Those of k1 and k2 admit even a pinhole, so that only the motion can tell the focal length.
PRIOR = np.array([10, 0.3, 0.1, 0.05, 0.05, 0.002])
_WIDEST_RAY = 1.45  # radians. Rays beyond a right angle are lost, and none may come and go as the fit moves
_RIVAL_STEPS = 3  # on the way to a rival focal length, so that the other intrinsics can follow
_ROUNDS = 2  # of sampling and fitting: the second finds the matches that the first lens misplaced

Sampler = Callable[[Camera, int], list[SampledPair]]  # under this camera, of so many pairs


def calibrate_fisheye(given: Camera, sample: Sampler) -> Calibration:
    starts = [changed(np.zeros(ENTRIES), LOG_FOCAL, -math.log(angle)) for angle in CORNER_ANGLES]
    # A match that fits counts by the log of how many times its threshold goes into the image.
    support = [
        sum(-math.log(each.threshold) * len(each.points) for each in sample(_camera(given, start), FIRST_PAIRS))
        for start in starts
    ]
    intrinsics, free = starts[int(np.argmax(support))], _free_entries(given)
    for _ in range(_ROUNDS):
        if len(sampled := _within_reach(sample(_camera(given, intrinsics), MOST_PAIRS), intrinsics)) < FEWEST_PAIRS:
            return Calibration("few_pairs", len(sampled))
        matrices = np.array([each.matrix for each in sampled])
        fit = refine(AngularFit.at(replace(Sample.of(sampled), prior=PRIOR), intrinsics, matrices), free)
        intrinsics = fit.intrinsics
    uncertainty = float(stdtrit(len(sampled) - 1, (1 + CONFIDENCE) / 2)) * deviation(fit, free, LOG_FOCAL)
    if uncertainty > ROUGH_UNCERTAINTY or min(_lead(fit, free, side) for side in (1, -1)) < CLEAR:
        return Calibration("free", len(sampled))
    focal_only = changed(np.zeros(ENTRIES), LOG_FOCAL, intrinsics[LOG_FOCAL])
    return Calibration("learned", len(sampled), focal_only, uncertainty, camera=_camera(given, intrinsics))


def _free_entries(given: Camera) -> list[int]:
    absent = (RADIAL_1, RADIAL_2)[len(to_colmap(given).extra_params_idxs()) :]
    return [entry for entry in FITTED if entry not in absent]


def _within_reach(sampled: Sequence[SampledPair], intrinsics: Array) -> list[SampledPair]:
    """`sample` measures from the principal point that it was given, and the fit from the first one."""
    reach, centre = _WIDEST_RAY * math.exp(intrinsics[LOG_FOCAL]), np.tile(intrinsics[[CENTRE_X, CENTRE_Y]], 2)
    near = (each.points[(np.hypot(each.points[:, ::2], each.points[:, 1::2]) < reach).all(axis=1)] for each in sampled)
    return [each._replace(points=own + centre) for each, own in zip(sampled, near, strict=True) if len(own) > ENTRIES]


def _lead(fit: Fit, free: Sequence[int], side: int) -> float:
    """By how many standard errors the pairs prefer the fit to the best one with a focal length that is far off.

    Noise gives a curvature even to a focal length that the motion leaves open, so the interval alone can be wrong.
    """
    rival, others = fit, [entry for entry in free if entry != LOG_FOCAL]
    for _ in range(_RIVAL_STEPS):
        curvature = rival.system(free)[0]
        change = np.zeros(ENTRIES)
        change[LOG_FOCAL] = side * ROUGH_UNCERTAINTY / _RIVAL_STEPS
        change[others] = -np.linalg.solve(curvature[1:, 1:], curvature[1:, 0]) * change[LOG_FOCAL]
        rival = refine(rival.moved(change), others, most_steps=2)
    return preference(fit, rival)


def _camera(given: Camera, intrinsics: Array) -> Camera:
    """In the given model, whose first two extra parameters are k1 and k2 if it has them."""
    model, unit_px = to_colmap(given), half_diagonal(given)
    params, centre = np.zeros(len(given.params)), list(model.principal_point_idxs())
    params[list(model.focal_length_idxs())] = math.exp(intrinsics[LOG_FOCAL]) * unit_px
    params[centre] = model.params[centre] + intrinsics[[CENTRE_X, CENTRE_Y]] * unit_px
    radial = list(model.extra_params_idxs())[:2]
    params[radial] = intrinsics[[RADIAL_1, RADIAL_2]][: len(radial)]
    return given._replace(params=tuple(params.tolist()), trusted=True, learned=True)
