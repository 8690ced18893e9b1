"""Self-calibration: sample pairs for each group of images until its intrinsics are known, or cannot be.

`radial_distortion.py` and `focal_length.py` are the two stages of the fit, and `acceptance.py` judges the result.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ..geometry.rays import is_wide
from ..kernels.threshold.held_out import FEWEST_INLIERS
from ..scene import Camera, ImagePair, has_known_poses, in_random_order
from ..step import Changes, State
from ..two_view.batch import BatchTask, PairBatch
from .acceptance import FEWEST_PAIRS, Calibration, GroupCalibration, calibrate_group
from .calibrated_scene import CalibratedScene
from .camera_groups import ImageGroup, by_folder, camera_groups, is_calibration
from .camera_models import RADIAL_TERMS
from .fisheye import calibrate_fisheye
from .sampled_pairs import SampledPair, sample_pairs

SAMPLE_SIZES = (32, 96, 256)  # pairs that clearly overlap. Most cameras are known after the first
MOST_DRAWS = 1024  # pairs tried for a group, which bounds the work where few overlap
MOST_GROUPS = 16  # only the largest groups are calibrated, which bounds the work
_RADII = 64  # quantiles that describe how far from the centre the matches lie

SampledPairs = dict[ImagePair, SampledPair]


def self_calibrate(state: State) -> Changes:
    """The sample is bounded, so it is not saved: a resumed run just draws it again."""
    scene, options = state.scene.given, state.options
    if not options.learn_lens or options.method != "default" or has_known_poses(scene):
        return Changes()
    groups = camera_groups(scene.images)
    tried = [group for group in groups if not _reason_to_skip(group)][:MOST_GROUPS]
    found = [each for group in tried for each in _calibrate_whole_or_folders(state, group)]
    others = (
        GroupCalibration(each, Calibration(_reason_to_skip(each) or "alone", 0)) for each in groups if each not in tried
    )
    return Changes(scene=CalibratedScene.of(scene, [*found, *others]))


def _reason_to_skip(group: ImageGroup) -> str | None:
    camera = group.camera
    if is_calibration(camera) or (camera.trusted and camera.model not in RADIAL_TERMS):
        return "given"
    if camera.model not in RADIAL_TERMS and "FISHEYE" not in camera.model:
        return "other_model"
    return "alone" if math.comb(len(group.images), 2) < FEWEST_PAIRS else None


def _calibrate_whole_or_folders(state: State, group: ImageGroup) -> list[GroupCalibration]:
    """Where images of one size are not shown to share intrinsics, those of each folder still may."""
    whole, parts = _calibrate(state, group), by_folder(group)
    if whole.calibration.outcome in ("learned", "confirmed") or len(parts) > MOST_GROUPS:
        return [whole]
    found = [_calibrate(state, part) for part in parts]
    return found if any(each.calibration.outcome == "learned" for each in found) else [whole]


def _calibrate(state: State, group: ImageGroup) -> GroupCalibration:
    scene, pairs, options, names = state.scene, state.plan.sampled_pairs, state.options, set(group.images)
    order = [pair for pair in pairs if scene.num_matches[pair] >= FEWEST_INLIERS and names.issuperset(pair)]
    order = in_random_order(order, options.seed)[:MOST_DRAWS]

    def sample_wave(wave: Sequence[ImagePair], camera: Camera = group.camera) -> SampledPairs:
        def task(some: Sequence[ImagePair]) -> BatchTask:
            batch = PairBatch.load(scene, some, options.seed)
            return BatchTask(sample_pairs, batch._replace(cameras=[camera] * len(batch.cameras)), {})

        found = (each for _, results in state.workers.run(wave, task) for each in results)
        return {pair: each for pair, each in zip(wave, found, strict=True) if each}

    if is_wide(group.camera):
        order = _likeliest_to_overlap(order, scene.num_matches)
        found = calibrate_fisheye(group.camera, lambda camera, size: list(sample_wave(order[:size], camera).values()))
        return GroupCalibration(group, found)
    for sample, more in _samples(order, sample_wave):
        calibration = calibrate_group(sample, group, more)
        if not calibration.wants_more:
            break
    if calibration.intrinsics is None:
        return GroupCalibration(group, calibration)
    radii = np.sort(np.hypot(*np.concatenate([each.points for each in sample]).reshape(-1, 2).T))
    return GroupCalibration(group, calibration, radii[np.linspace(0, len(radii) - 1, _RADII).astype(int)])


def _likeliest_to_overlap(order: Sequence[ImagePair], num_matches: Mapping[ImagePair, int]) -> list[ImagePair]:
    """The pairs with more matches than most come first. Within each half the order stays."""
    middle = np.median([num_matches[pair] for pair in order] or [0])
    return sorted(order, key=lambda pair: bool(num_matches[pair] < middle))


def _samples(
    order: Sequence[ImagePair], sample_wave: Callable[[Sequence[ImagePair]], SampledPairs]
) -> Iterator[tuple[list[SampledPair], float]]:
    """Ever larger samples, each with how many times larger the last one should be. There is at least one."""
    found: SampledPairs = {}
    drawn = 0
    for size in SAMPLE_SIZES:
        while len(found) < size and drawn < len(order):
            wave = order[drawn : drawn + max(size - len(found), drawn // 4)]
            found, drawn = found | sample_wave(wave), drawn + len(wave)
        more = min(len(order) / max(drawn, 1), SAMPLE_SIZES[-1] / max(len(found), 1))
        yield [found[pair] for pair in sorted(found)], max(more, 1.0)
        if drawn == len(order):
            return
