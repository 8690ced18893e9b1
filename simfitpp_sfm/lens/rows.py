"""Geometries for a database whose cameras are not those that the pairs were verified with.

E and a pose would be wrong for such cameras. F and H are between raw pixels, so they hold for any.
"""

from collections.abc import Collection, Hashable

from ..kernels import pose
from ..kernels.raw_pixels import epipolar_for_raw, plane_for_raw
from ..scene import ImagePair, Scene, load_pair, pair_cameras
from ..two_view.rays import lens, pinhole_rays
from ..two_view.verdict import Config, Verdict, Verdicts


def for_stored_cameras(seen: Scene, verdicts: Verdicts, updated: Collection[Hashable]) -> Verdicts:
    """The verdicts that change. `seen` has the cameras that they were made with, and `updated` keys of those stored."""
    learned = {name for name, image in seen.images.items() if image.camera.learned}
    unstored = {name for name in learned if seen.images[name].camera_key not in updated}
    return {
        pair: _on_raw_pixels(seen, pair, verdict)
        for pair, verdict in verdicts.items()
        if verdict.geometries and not (unstored if verdict.calibrated else learned).isdisjoint(pair)
    }


def _on_raw_pixels(seen: Scene, pair: ImagePair, verdict: Verdict) -> Verdict:
    """A plane looks alike from two poses, so where the scene has chosen one, its F says more than the H."""
    geometry, cameras = verdict.geometries[0], pair_cameras(seen, pair)
    first, second = (lens(camera, undistort=False) for camera in cameras)
    planar = geometry.H is not None and not (verdict.calibrated and geometry.pose[:, 3].any())
    config = Config.PLANAR_OR_PANORAMIC if planar else Config.UNCALIBRATED
    if verdict.config == Config.CALIBRATED:
        geometry = geometry._replace(E=None)
    else:
        inliers = geometry.inliers(load_pair(seen, pair, seed=0).pixels).astype(float)
        rays, threshold_px = pinhole_rays(inliers, first.pinhole, second.pinhole), verdict.threshold_px
        if planar:
            plane = plane_for_raw(rays, second.inverse @ geometry.H @ first.matrix, threshold_px)
            geometry = geometry._replace(H=second.matrix @ plane @ first.inverse)
        else:
            matrix = (
                pose.essential_of(geometry.pose) if geometry.F is None else second.matrix.T @ geometry.F @ first.matrix
            )
            matrix = epipolar_for_raw(rays, matrix, threshold_px)
            geometry = geometry._replace(F=second.inverse.T @ matrix @ first.inverse, H=None)
    return verdict._replace(calibrated=False).accepted(config, (geometry,))
