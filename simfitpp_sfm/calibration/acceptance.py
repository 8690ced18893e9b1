"""From a sample of pairs to what can be said of their lens."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..geometry.rays import lens
from ..kernels.calibration.division_model import BEND, BEND_FAR, LOG_FOCAL
from ..scene import Array
from .camera_groups import LensGroup
from .camera_models import half_diagonal, is_fisheye
from .focal_length import Focal, find_focal, is_within, lead_over
from .joint_fit import SIGNIFICANT, Fit, covariance, preference, without_idle_bends
from .radial_distortion import BENDS, Straightened, straighten
from .sampled_pairs import Witness
from .shared_focal_test import DECISIVE, drifts, odds_of_unlike

FEWEST_PAIRS = 6  # fewer give no standard error worth the name
LEARNED = math.log(1.03)  # the most doubt about a focal length that is called learned, and may be stored
ROUGH = math.log(1.12)  # and about one that pairs are verified with


class LensVerdict(NamedTuple):
    outcome: str  # as in `LensResult`
    pairs: int
    lens: Array | None = None  # to verify with; see `kernels.lens`
    focal_doubt: float | None = None  # on the log focal length; None where the focal length is the given one
    bend_deviation: float = 0.0  # at the corner
    threshold: float = 0.0
    allows_guess: bool = False  # the focal length is open, and the guessed one fits; see `restate.py`
    wants_more: bool = False  # whether more pairs might give a better outcome


def judge_lens(witnesses: Sequence[Witness], group: LensGroup, more: float) -> LensVerdict:
    """The witnesses are in the order of their names. The sample could be made `more` times as large."""
    if len(witnesses) < FEWEST_PAIRS:
        return LensVerdict("few_pairs", len(witnesses))
    given = math.log(lens(group.camera, undistort=False).pinhole[0] / half_diagonal(group.camera))
    straight = straighten(witnesses, given)
    if is_fisheye(straight.fit.lens) and _bends(straight):
        return LensVerdict("fisheye", len(witnesses))
    focal = find_focal(straight)
    unlike = odds_of_unlike(straight, focal.freed)
    promising = focal.chance / math.sqrt(more) < ROUGH / 2
    if unlike > 3 * DECISIVE:
        return LensVerdict("unlike", len(witnesses))
    # That images share a camera is the user's word. That images with their own share a lens must be shown.
    alike = unlike < (DECISIVE if group.cameras == 1 else -DECISIVE)
    learned = alike and is_within(straight, focal, LEARNED) and not drifts(focal.freed, LEARNED)
    if not (learned or is_within(straight, focal, ROUGH)) or is_fisheye(focal.fit.lens):
        if unlike > DECISIVE:
            return LensVerdict("unlike", len(witnesses), wants_more=promising)
        allowed = not group.camera.trusted and lead_over(straight, focal, given) < SIGNIFICANT
        return _distortion_alone(straight)._replace(allows_guess=allowed, wants_more=promising)
    if group.camera.trusted and abs(focal.fit.lens[LOG_FOCAL] - given) <= focal.doubt:
        if focal.free == [LOG_FOCAL]:
            return LensVerdict("confirmed", len(witnesses), focal.fit.lens, focal.doubt, wants_more=not learned)
        if not learned:
            return _distortion_alone(straight)._replace(wants_more=promising)
    if learned:
        return _with_focal("learned", focal)
    return _with_focal("rough", focal)._replace(
        focal_doubt=ROUGH, wants_more=True
    )  # its interval is not to be believed


def _bends(straight: Straightened) -> bool:
    return preference(straight.fit, straight.first.on(threshold=straight.fit.sample.threshold)) >= SIGNIFICANT


def _distortion_alone(straight: Straightened) -> LensVerdict:
    pairs = len(straight.fit.losses)
    if not _bends(straight):
        return LensVerdict("free", pairs)
    fit, free = without_idle_bends(straight.fit, BENDS)
    if not free:
        return LensVerdict("free", pairs)
    return LensVerdict("free", pairs, fit.lens, None, _bend_deviation(fit, free), fit.sample.threshold)


def _with_focal(outcome: str, focal: Focal) -> LensVerdict:
    fit = focal.fit
    return LensVerdict(
        outcome, len(fit.losses), fit.lens, focal.doubt, _bend_deviation(fit, focal.free), fit.sample.threshold
    )


def _bend_deviation(fit: Fit, free: list[int]) -> float:
    bends = [place for place, entry in enumerate(free) if entry in (BEND, BEND_FAR)]
    return math.sqrt(covariance(fit, free)[bends][:, bends].sum())


class GroupLens(NamedTuple):
    group: LensGroup
    verdict: LensVerdict
    radii: Array | None = None  # where the matches lie, in half diagonals: evenly spaced quantiles
