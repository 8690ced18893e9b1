"""The steps that a scene goes through, in order. Each takes the `State` of `step.py` and returns its `Changes`."""

from collections.abc import Sequence
from dataclasses import replace

from .calibration.calibrated_scene import CalibratedScene
from .calibration.camera_updates import choose_camera_updates
from .calibration.miscalibration import reverify_miscalibrated_images
from .calibration.self_calibration import self_calibrate
from .calibration.stored_cameras import restate_for_stored_cameras
from .coarse_sfm.frames import join_parts_by_frames
from .coarse_sfm.mapper_start import offer_coarse_poses
from .diagnostics.calibration_results import explain_calibration
from .diagnostics.forecast import forecast_mapping
from .diagnostics.given_poses import check_given_poses
from .diagnostics.scene_evidence import prepare_view
from .diagnostics.symptoms import check_cameras, check_keypoints, check_track_lengths
from .disambiguation.disambiguate import disambiguate
from .options import Options
from .results.collect import list_outcomes
from .scene import Scene
from .step import Plan, State, Step, apply
from .threshold.learning import learn_scene_threshold
from .two_view.batch import Workers
from .two_view.verify_pairs import verify_all_pairs
from .view_graph.confirmed_pairs import recover_confirmed_pairs
from .view_graph.kept_pairs import accept_kept_pairs
from .view_graph.marginal_inliers import admit_marginal_inliers, learn_inlier_bounds
from .view_graph.relative_poses import compare_relative_poses
from .view_graph.rig_frames import verify_rig_frames
from .view_graph.stationary_matches import drop_stationary_matches
from .view_graph.watermarks import restore_false_watermarks
from .view_graph.weak_pairs import drop_spare_top_ups, rescue_weak_pairs

_LEARN: list[Step] = [
    self_calibrate,
    check_cameras,
    learn_scene_threshold,
    check_keypoints,
]
THRESHOLD_STEPS: list[Step] = [*_LEARN, list_outcomes]  # for the `threshold` command, which changes nothing
VERIFICATION_STEPS: list[Step] = [
    *_LEARN,
    verify_all_pairs,
    # Mend what one pair alone cannot tell.
    restore_false_watermarks,
    drop_stationary_matches,
    reverify_miscalibrated_images,
    check_given_poses,
    learn_inlier_bounds,
    rescue_weak_pairs,
    accept_kept_pairs,
    # Build one coarse reconstruction, and judge all pairs by it.
    disambiguate,
    recover_confirmed_pairs,
    join_parts_by_frames,
    verify_rig_frames,
    compare_relative_poses,
    # Decide what is stored.
    admit_marginal_inliers,
    drop_spare_top_ups,
    choose_camera_updates,
    restate_for_stored_cameras,
    # Tell the user and the mapper. These change no geometry.
    explain_calibration,
    check_track_lengths,
    list_outcomes,
    forecast_mapping,
    offer_coarse_poses,
    prepare_view,
]


def run_steps(steps: Sequence[Step], scene: Scene, plan: Plan, options: Options, workers: Workers) -> State:
    options = replace(options, scheduler=None)  # they travel to the workers
    state = State(CalibratedScene(scene, ()), plan, options, workers)
    for step in steps:
        with state.geometries.read_only():
            changes = step(state)
        state = apply(state, changes)
    return state
