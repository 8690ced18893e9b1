"""What every step of the pipeline gets, and what it returns. `pipeline.py` lists the steps."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypedDict

from .calibration.calibrated_scene import CalibratedScene, CameraUpdates
from .coarse_sfm.coarse_reconstruction import CoarseReconstruction
from .options import Options
from .results.coarse_poses import CoarsePose
from .results.findings import PairResult, Positions, ViewGraph
from .results.scene_view import SceneView
from .scene import Array, ImagePair, Kept, Overrules
from .threshold.estimate import NOT_LEARNED_YET, SceneThreshold
from .two_view.batch import Workers
from .two_view.quantised_residuals import InlierBounds
from .two_view.table import GeometryTable
from .two_view.two_view_geometry import TwoViewGeometry


class StoredRow(NamedTuple):
    """A geometry that the database had before the run."""

    num_inliers: int
    config: int


@dataclass(frozen=True)
class Plan:
    """What a run is to do with each pair of its scene."""

    sampled_pairs: Sequence[ImagePair]  # the intrinsics and the threshold are learned from a sample of these
    judged: Sequence[ImagePair] = ()  # these are verified
    written: Sequence[ImagePair] = ()  # and these of them are written
    kept: Mapping[ImagePair, StoredRow] = field(default_factory=dict)  # these rows stay, whatever is found
    # The stored inliers of written pairs whose fisheye has no focal length yet. They are kept unless it is learned.
    at_stake: Mapping[ImagePair, StoredRow] = field(default_factory=dict, kw_only=True)
    inliers_only: Collection[ImagePair] = ()  # their stored inliers stand in for raw matches
    new_cameras: Collection[Hashable] = ()  # the keys of the cameras that this run has added
    overrules: Overrules = Overrules()
    from_files: bool = False  # whether the input is HDF5, and not a database


class StationaryMatches(NamedTuple):
    """The pairs that were verified again without their stationary matches, and the mask of those that remain."""

    pairs: Collection[ImagePair] = ()
    kept: Kept | None = None


class Disambiguation(NamedTuple):
    outcome: str  # see `findings.Unfolding`
    changed: Collection[ImagePair] = ()  # rejected as look-alikes, or given other inliers
    doubtful_images: tuple[str, ...] = ()
    deciding_pairs: tuple[ImagePair, ...] = ()
    moving: bool = False
    rival: Array | None = None  # the views of all images in the arrangement that came closest, if one came close


@dataclass(frozen=True)
class State:
    """All that the steps so far have found. A step reads it, and changes nothing in it."""

    scene: CalibratedScene  # with the learned cameras; `scene.given` has those of the input
    plan: Plan
    options: Options
    workers: Workers
    threshold: SceneThreshold = NOT_LEARNED_YET
    geometries: GeometryTable = field(default_factory=lambda: GeometryTable([]))
    stationary: StationaryMatches = StationaryMatches()
    misfits: Collection[str] = ()  # the images whose intrinsics the verified pairs contradict
    inlier_bounds: InlierBounds | None = None  # None where no match beyond the threshold is stored
    coarse: CoarseReconstruction | None = None  # None under known poses, and without any accepted pair
    coarse_is_sound: bool = False  # else the matches are too weak, and it only chooses between a plane's two poses
    disambiguation: Disambiguation | None = None
    positions: Positions | None = None
    has_wrong_mounting: bool = False  # whether the matches contradict a rig
    camera_updates: CameraUpdates = CameraUpdates({}, {}, {})
    outcomes: Mapping[ImagePair, PairResult] = field(default_factory=dict)
    forecast: ViewGraph | None = None
    coarse_poses: Mapping[str, CoarsePose] = field(default_factory=dict)  # those that mapping may start from
    view: SceneView | None = None
    warnings: tuple[str, ...] = ()


class Changes(TypedDict, total=False):
    """What a step changed. Each entry replaces that of the `State`, except for these two."""

    geometries: Mapping[ImagePair, TwoViewGeometry]  # those of the pairs that changed: a table or a dictionary
    warnings: Sequence[str]  # they are added to the earlier ones

    scene: CalibratedScene
    plan: Plan
    threshold: SceneThreshold
    stationary: StationaryMatches
    misfits: Collection[str]
    inlier_bounds: InlierBounds
    coarse: CoarseReconstruction
    coarse_is_sound: bool
    disambiguation: Disambiguation
    positions: Positions | None
    has_wrong_mounting: bool
    camera_updates: CameraUpdates
    outcomes: Mapping[ImagePair, PairResult]
    forecast: ViewGraph
    coarse_poses: Mapping[str, CoarsePose]
    view: SceneView


Step = Callable[[State], Changes]


def apply(state: State, changes: Changes) -> State:
    """The state after a step. It takes over the arrays of the one before, which is not to be used again."""
    entries: dict[str, Any] = dict(changes)
    entries["geometries"] = state.geometries.updated(changes.get("geometries", {}))
    entries["warnings"] = (*state.warnings, *changes.get("warnings", ()))
    return replace(state, **entries)
