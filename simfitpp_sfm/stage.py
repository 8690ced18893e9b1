"""The flow: learn one threshold, verify every pair, check the view graph, write."""

from dataclasses import replace
from pathlib import Path

from .errors import count
from .execution.checkpoint import Checkpoint
from .execution.steps import fingerprint, learn_step, verify_step
from .execution.work import Pool, Work, progress_bar
from .io.colmap.database_scene import DatabaseScene
from .io.colmap.geometries import write_geometries
from .options import Options
from .report.summarise import summarise
from .result import Result
from .scene import Scene
from .view_graph import forecast as diagnostics
from .view_graph.focal import miscalibrated
from .view_graph.loops import check_loops
from .view_graph.weak_pairs import drop_spare_top_ups


def learn_scene(scene: Scene, matches: dict[int, int], options: Options, pool: Pool) -> Result:
    """Learn from the pairs in `matches`, which gives their numbers of matches."""
    threshold = learn_step(scene, matches, options, Work(pool, None))
    return summarise(scene, threshold, options, matches, diagnostics.shrunken_keypoints(scene))


def verify_scene(scene: DatabaseScene, policy: str, options: Options, pool: Pool, checkpoint_path: Path) -> Result:
    """`policy` says which stored geometries to replace: "none", "rebuildable" or "all"."""
    checkpoint = Checkpoint(checkpoint_path, fingerprint(scene, options))
    work = Work(pool, checkpoint)
    threshold = learn_step(scene, scene.num_matches, options, work)
    written, context = _plan(scene, policy)
    verdicts = verify_step(scene, sorted(written + context), threshold, options, work, True)
    suspects = miscalibrated(scene.pairs, [image.camera for image in scene.images], verdicts)
    if again := [pair for pair in verdicts if suspects.intersection(scene.pairs[pair].tolist())]:
        verdicts |= verify_step(scene, again, threshold, options, work, False)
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


def _plan(scene: DatabaseScene, policy: str) -> tuple[list[int], list[int]]:
    """The pairs to write, and kept pairs among the same images, which are verified only to close their loops."""

    def replaceable(pair: int) -> bool:
        stored = scene.stored.get(pair)
        return stored is None or policy == "all" or (policy == "rebuildable" and stored.rebuildable)

    written = [pair for pair in scene.num_matches if replaceable(pair)]
    touched = set(scene.pairs[written].ravel().tolist())
    kept = (pair for pair in scene.num_matches if not replaceable(pair) and scene.stored[pair].num_inliers)
    return written, [pair for pair in kept if touched.issuperset(scene.pairs[pair].tolist())]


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
