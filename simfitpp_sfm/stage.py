"""The flow: learn one threshold, verify every pair, check the view graph, write."""

import hashlib
import pickle
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from . import diagnostics
from .errors import InputError, count
from .geometry.cameras import lacks_focal
from .geometry.focal import miscalibrated
from .geometry.loops import check_loops
from .geometry.verdict import Verdict
from .geometry.verify import refuse_unseen, verify_pair
from .geometry.weak_pairs import drop_spare_top_ups
from .io.checkpoint import Checkpoint
from .io.database_scene import DatabaseScene
from .io.geometries import write_geometries
from .options import Options
from .result import Result
from .scene import Pair, Scene, load_pair
from .summarise import summarise
from .threshold.estimate import Estimate
from .threshold.scene import SceneThreshold, estimate_pair, learn
from .work import Pool, Work, progress_bar


def learn_scene(scene: Scene, matches: dict[int, int], options: Options, pool: Pool) -> Result:
    """Learn from the pairs in `matches`, which gives their numbers of matches."""
    threshold = _learn(scene, matches, options, Work(pool, None))
    return summarise(scene, threshold, options, matches, diagnostics.shrunken_keypoints(scene))


def verify_scene(scene: DatabaseScene, policy: str, options: Options, pool: Pool, checkpoint_path: Path) -> Result:
    """`policy` says which stored geometries to replace: "none", "rebuildable" or "all"."""
    checkpoint = Checkpoint(checkpoint_path, _fingerprint(scene, options))
    work = Work(pool, checkpoint)
    threshold = _learn(scene, scene.num_matches, options, work)
    written, context = _plan(scene, policy)
    verdicts = _verify(scene, sorted(written + context), threshold, options, work, True)
    suspects = miscalibrated(scene.pairs, [image.camera for image in scene.images], verdicts)
    if again := [pair for pair in verdicts if suspects.intersection(scene.pairs[pair].tolist())]:
        verdicts |= _verify(scene, again, threshold, options, work, False)
    if checkpoint_path.exists():
        checkpoint.save()
    if options.lookalike_test and scene.images[0].cam_from_world is None:  # known poses close every loop
        verdicts |= check_loops(scene.pairs, len(scene.images), verdicts)
    verdicts |= drop_spare_top_ups(scene.pairs, len(scene.images), verdicts)
    verdicts = {pair: verdicts[pair] for pair in written}
    write_geometries(scene, verdicts, progress_bar(options, "Writing", len(written), written))

    warnings = diagnostics.pair_warnings(scene, verdicts, suspects) + diagnostics.short_tracks(scene, verdicts)
    warnings += diagnostics.shrunken_keypoints(scene) + _notes(scene, policy, checkpoint)
    result = summarise(scene, threshold, options, scene.num_matches, warnings, verdicts, scene.stored)
    return replace(result, replaced=len(scene.stored.keys() & verdicts.keys()), resumed=work.resumed)


def _learn(scene: Scene, matches: dict[int, int], options: Options, work: Work) -> SceneThreshold:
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


def _plan(scene: DatabaseScene, policy: str) -> tuple[list[int], list[int]]:
    """The pairs to write, and kept pairs among the same images, which are verified only to close their loops."""

    def replaceable(pair: int) -> bool:
        stored = scene.stored.get(pair)
        return stored is None or policy == "all" or (policy == "rebuildable" and stored.rebuildable)

    written = [pair for pair in scene.num_matches if replaceable(pair)]
    touched = set(scene.pairs[written].ravel().tolist())
    kept = (pair for pair in scene.num_matches if not replaceable(pair) and scene.stored[pair].num_inliers)
    return written, [pair for pair in kept if touched.issuperset(scene.pairs[pair].tolist())]


def _verify(
    scene: DatabaseScene,
    pairs: list[int],
    threshold: SceneThreshold,
    options: Options,
    work: Work,
    use_calibration: bool,
) -> dict[int, Verdict]:
    portable = replace(options, scheduler=None)

    def task(index: int) -> tuple[Pair, float, Options, bool]:
        return (
            load_pair(scene, index, options.seed),
            float(threshold.pair_thresholds_px[index]),
            portable,
            use_calibration,
        )

    step, title = ("verify", "Verifying") if use_calibration else ("verify uncalibrated", "Verifying as uncalibrated")
    refused = {}
    for index, (first, second) in zip(pairs, scene.pairs[pairs].tolist(), strict=True):
        cameras, threshold_px = (
            (scene.images[first].camera, scene.images[second].camera),
            threshold.pair_thresholds_px[index],
        )
        if refusal := refuse_unseen(scene.num_matches[index], *cameras, float(threshold_px), options):
            refused[index] = refusal
    with progress_bar(options, title, len(pairs)) as bar:
        bar.update(len(refused))
        return refused | work.run(step, verify_pair, Verdict, [p for p in pairs if p not in refused], task, bar.update)


def _fingerprint(scene: DatabaseScene, options: Options) -> str:
    try:
        estimator = b"" if isinstance(options.chosen_estimator, str) else pickle.dumps(options.estimator)
    except (pickle.PicklingError, TypeError, AttributeError):
        estimator = secrets.token_bytes()  # its settings cannot be compared, so no checkpoint may match
    return hashlib.sha256(repr((scene.digest, scene.images, options.describe())).encode() + estimator).hexdigest()


def _notes(scene: DatabaseScene, policy: str, checkpoint: Checkpoint) -> list[str]:
    notes = []
    if checkpoint.foreign:
        notes.append(f"The checkpoint {checkpoint.path} was from other inputs or options, and was not used.")
    if policy == "rebuildable" and (kept := sum(not stored.rebuildable for stored in scene.stored.values())):
        notes.append(
            f"Kept {count(kept, 'pair')} whose geometry cannot be rebuilt from the raw matches (guided, imported or "
            "rig-verified inliers); --replace-all replaces them too."
        )
    return notes
