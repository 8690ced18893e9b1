"""Recognise images that were cropped off their centre, or stretched. No centred lens with square pixels fits them."""

import numpy as np

from ..kernels.calibration.division_model import CENTRE_X, CENTRE_Y, ENTRIES, LOG_ASPECT
from .focal_length import FocalFit, restarted
from .joint_fit import PRIOR, SIGNIFICANT, covariance, preference, refine
from .radial_distortion import DistortionFit
from .shared_focal_test import DECISIVE, odds_of_unlike

_EDITS = {"off_centre": [CENTRE_X, CENTRE_Y], "stretched": [LOG_ASPECT]}
_ANY_EDIT = 0.3  # the prior deviation of their entries: a crop to a quarter of the frame, or 4:3 shown as 16:9
_MOST_EXCESS = 30  # five times what noise leaves. A slow zoom, which an edit can partly mimic, leaves hundreds
_LEAST_GAIN = 3  # a factor on that excess. Where the motion leaves an edit open, as an orbit does, it gains up to two
_ROUNDS = 2  # of fitting, since the pairs' matrices began under intrinsics that were far off


def find_edit(distortion_fit: DistortionFit, focal: FocalFit) -> str | None:
    """The likelier edit, if the pairs clearly misfit without it, and with it one lens explains them all."""
    best, found = focal.fit, None
    for name, entries in _EDITS.items():
        prior = PRIOR.copy()
        prior[entries] = _ANY_EDIT
        fit = refine(focal.full_fit.on(prior=prior), range(ENTRIES))
        if (np.abs(fit.intrinsics) < SIGNIFICANT * PRIOR)[entries].all():
            continue
        for _ in range(_ROUNDS):
            fit = refine(restarted(distortion_fit, fit), range(ENTRIES))
        usual = np.sqrt(covariance(fit, range(ENTRIES)).diagonal() + PRIOR**2)
        if (
            (np.abs(fit.intrinsics) > SIGNIFICANT * usual)[entries].any()
            and preference(fit, best) > 0
            and fit.usual_excess < min(_MOST_EXCESS, focal.fit.usual_excess / _LEAST_GAIN)
            and odds_of_unlike(distortion_fit, fit) < -DECISIVE
        ):
            best, found = fit, name
    return found
