"""Which verdicts must be restated before they are stored: E and a pose are wrong for cameras that lack the lens."""

from collections.abc import Callable, Collection, Hashable, Sequence

import numpy as np

from ..scene import Array, ImagePair, image_numbers
from ..two_view.batch import BatchTask, PairBatch
from ..two_view.records import Config
from ..two_view.table import Verdicts
from .calibrated_scene import Lenses
from .camera_models import has_distortion
from .restate import restate

# Does the task of each batch of pairs, and returns the results in order.
Runner = Callable[[Sequence[ImagePair], Callable[[Sequence[ImagePair]], BatchTask]], list[Array]]


def fit_stored_cameras(
    seen: Lenses, verdicts: Verdicts, updated: Collection[Hashable], bound: float, run: Runner
) -> None:
    """`updated` has the keys of the cameras that get their lens. Inliers are stored out to `bound` thresholds."""
    images, facts = seen.images.values(), verdicts.facts
    open_lens = {
        name: group
        for group, each in enumerate(seen.adopted)
        if each.found.verdict.allows_guess
        for name in each.images
    }
    if not open_lens and not any(image.camera.learned for image in images):
        return
    ends = image_numbers(seen, verdicts.pairs)
    learned = np.array([image.camera.learned for image in images])
    unstored = learned & [image.camera_key not in updated for image in images]
    bent = learned & [has_distortion(image.camera) for image in images]
    changed = verdicts.accepted & np.where(facts["calibrated"], unstored[ends].any(axis=1), learned[ends].any(axis=1))
    first, second = np.array([open_lens.get(name, -1) for name in seen.images])[ends.T]
    bounds = bound * ((first == second) & (first >= 0) & (facts["config"] == Config.UNCALIBRATED))
    # The F beside an E is for raw pixels already.
    planar, ready = facts["config"] == Config.PLANAR_OR_PANORAMIC, facts["config"] == Config.CALIBRATED
    pairs = verdicts.where((bounds > 0) | changed & ~ready & (planar | bent[ends].any(axis=1)))

    def task(some: Sequence[ImagePair]) -> BatchTask:
        arguments = dict(found=verdicts.block(some), steady_bounds=bounds[verdicts.rows(some)])
        return BatchTask(restate, PairBatch.load(seen, some, seed=0), arguments)

    if pairs:
        restated, rows = np.concatenate(run(pairs, task)), verdicts.rows(pairs)
        facts["matrices"][rows], facts["config"][rows] = restated["matrices"], restated["config"]
    facts["config"][changed & ready] = Config.UNCALIBRATED
    facts["calibrated"][changed] = False
