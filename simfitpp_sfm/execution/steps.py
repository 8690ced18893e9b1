"""The two long steps, which hand a scene's pairs to the workers, and what identifies their checkpoint."""

import hashlib
import pickle
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..io.colmap.database_scene import DatabaseScene
from ..options import Options
from ..scene import Pair, Scene, load_pair
from ..threshold.estimate import Estimate
from ..threshold.scene import SceneThreshold, estimate_pair, learn
from ..two_view.rays import lacks_focal
from ..two_view.verdict import Verdict
from ..two_view.verify import refuse_unseen, verify_pair
from ..view_graph import forecast as diagnostics
from .work import Work, progress_bar


def learn_step(scene: Scene, matches: dict[int, int], options: Options, work: Work) -> SceneThreshold:
    pairs = [pair for pair, number in matches.items() if number]
    blind = [lacks_focal(image.camera) for image in scene.images]
    if any(blind) and all(blind[first] or blind[second] for first, second in scene.pairs[pairs].tolist()):
        image = scene.images[blind.index(True)]
        raise InputError(
            f"No pair can be used: {image.name!r} is {image.camera.model} without a trusted focal length. "
            + diagnostics.NO_FOCAL
        )
    silent = replace(options, progress=options.progress and options.threshold_px is None)
    with progress_bar(silent, "Learning", len(matches)) as bar:

        def run(step: str, wave: Sequence[int], task: Callable[[int], Any]) -> dict[int, Estimate]:
            counted = not step.startswith("warm up")
            return work.run(step, estimate_pair, Estimate, wave, task, lambda done: bar.update(done * counted))

        threshold = learn(scene, matches, replace(options, scheduler=None), run)
        bar.total = bar.n = len(threshold.estimates)  # it is done, though it may have needed only some
    return threshold


def verify_step(
    scene: DatabaseScene,
    pairs: list[int],
    threshold: SceneThreshold,
    options: Options,
    work: Work,
    use_calibration: bool,
) -> dict[int, Verdict]:
    portable, thresholds = replace(options, scheduler=None), threshold.pair_thresholds_px.tolist()

    def task(index: int) -> tuple[Pair, float, Options, bool]:
        return load_pair(scene, index, options.seed), thresholds[index], portable, use_calibration

    step, title = ("verify", "Verifying") if use_calibration else ("verify uncalibrated", "Verifying as uncalibrated")
    refused = {}
    for index, (first, second) in zip(pairs, scene.pairs[pairs].tolist(), strict=True):
        cameras = scene.images[first].camera, scene.images[second].camera
        if refusal := refuse_unseen(scene.num_matches[index], *cameras, thresholds[index], options):
            refused[index] = refusal
    with progress_bar(options, title, len(pairs)) as bar:
        bar.update(len(refused))
        return refused | work.run(step, verify_pair, Verdict, [p for p in pairs if p not in refused], task, bar.update)


def fingerprint(scene: DatabaseScene, options: Options) -> str:
    try:
        estimator = b"" if isinstance(options.chosen_estimator, str) else pickle.dumps(options.estimator)
    except (pickle.PicklingError, TypeError, AttributeError):
        estimator = secrets.token_bytes()  # its settings cannot be compared, so no checkpoint may match
    return hashlib.sha256(repr((scene.digest, scene.images, options.describe())).encode() + estimator).hexdigest()
