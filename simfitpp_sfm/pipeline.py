"""The flow, a line for each step: learn the lens and the noise, verify every pair, judge the scene, write, sum up."""

from dataclasses import replace
from functools import partial

from .calibration.camera_updates import camera_updates
from .calibration.miscalibration import miscalibrated
from .calibration.stored_cameras import fit_stored_cameras
from .diagnostics.calibration_results import lens_results, lens_warnings
from .diagnostics.forecast import with_camera_limits
from .diagnostics.given_poses import pose_warnings
from .diagnostics.symptoms import camera_warnings, require_usable_cameras, short_tracks, shrunken_keypoints
from .disambiguation.disambiguate import disambiguate, disambiguation_warnings
from .execution.progress import Progress
from .execution.steps import PairSteps
from .io.colmap.database_scene import DatabaseScene
from .io.colmap.geometry_rows import write_geometries
from .io.colmap.images import write_cameras
from .io.colmap.plan import Plan
from .options import Options
from .results.collect import summarise_learning, summarise_verification
from .results.result import Result
from .scene import Scene, has_known_poses
from .threshold.estimate import SceneThreshold
from .view_graph.cycle_consistency import check_cycle_consistency
from .view_graph.marginal_inliers import admit_marginal_inliers, learn_inlier_bounds
from .view_graph.stationary_matches import drop_stationary_matches
from .view_graph.watermarks import real_shifts
from .view_graph.weak_pairs import drop_spare_top_ups, rescue_weak_pairs


def learn_scene(given: Scene, options: Options, steps: PairSteps) -> Result:
    require_usable_cameras(given)
    scene = steps.self_calibrate(list(given.num_matches))
    threshold = steps.on(scene).learn(list(given.num_matches))
    result = summarise_learning(given, threshold, options, shrunken_keypoints(given))
    return replace(result, lenses=lens_results(scene))


def verify_scene(stored: DatabaseScene, plan: Plan, options: Options, steps: PairSteps) -> Result:
    require_usable_cameras(stored)
    scene = steps.self_calibrate(plan.sampled_pairs)
    steps = steps.on(scene)
    threshold = steps.learn(plan.sampled_pairs)
    geometries = steps.verify(plan.judged, threshold)

    geometries |= real_shifts(scene, geometries, options, partial(steps.verify_shifted, threshold=threshold))
    backdrop = drop_stationary_matches(scene, geometries, options, partial(steps.verify_moving, threshold=threshold))
    geometries |= backdrop.changed
    suspects = scene.misfits(miscalibrated(scene, geometries, scene.tested))
    scene = scene.without(suspects)
    geometries |= steps.on(scene).verify_uncalibrated(suspects, geometries, threshold, backdrop.kept)
    wrong_poses = pose_warnings(scene, geometries, options, partial(steps.verify_unposed, threshold=threshold))
    bounds = None if _is_strict(threshold, options) else learn_inlier_bounds(geometries, threshold.threshold_px)
    if bounds:
        rescue_weak_pairs(scene, geometries, bounds, backdrop.changed, options, steps.run)
    disambiguation = disambiguate(scene, geometries, options) if _tests_lookalikes(scene, options) else None
    if disambiguation:
        geometries |= disambiguation.changed
        check_cycle_consistency(scene, geometries, options)
    if bounds:
        admit_marginal_inliers(scene, geometries, bounds)
    drop_spare_top_ups(scene, geometries, plan.kept_rejections)

    updates = camera_updates(scene, geometries, stored.database.new_cameras, update_all=options.update_cameras)
    cameras, from_files = updates.cameras, "matches" in stored.notes.paths
    written = geometries.only(plan.written)
    fit_stored_cameras(scene, written, cameras, bounds.likely if bounds else 1.0, steps.run)
    write_cameras(stored.database, cameras)
    write_geometries(stored, written, Progress(shown=options.progress))

    warnings = wrong_poses + backdrop.warnings + lens_warnings(scene, updates, from_files=from_files)
    warnings += camera_warnings(stored, written, suspects)
    warnings += short_tracks(scene, written) + shrunken_keypoints(scene)
    warnings += disambiguation_warnings(disambiguation, plan.kept_inliers) + plan.warnings
    result = summarise_verification(stored, threshold, options, warnings, geometries, written, disambiguation, bounds)
    graph = result.view_graph and with_camera_limits(result.view_graph, stored, cameras)
    return replace(result, lenses=lens_results(scene, cameras), view_graph=graph)


def _is_strict(threshold: SceneThreshold, options: Options) -> bool:
    """Only our own learned threshold leaves true matches out by design; any other is meant as a limit."""
    return options.strict_inliers or options.method != "default" or threshold.source != "learned"


def _tests_lookalikes(scene: Scene, options: Options) -> bool:
    """Known poses close every loop."""
    return options.lookalike_test and not has_known_poses(scene)
