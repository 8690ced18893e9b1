"""Steady the F of pairs that share a lens whose focal length is open.

Every focal length that fits gives nearly the same F, and any one of them takes two parameters away from the noise.
So where the pairs allow the guessed one, the stored F is made essential under it. The best-fitting one would do as
much for F, but COLMAP's calibrator would read it back out and believe it.
"""

from ..kernels import epipolar, pose
from ..scene import ImagePair, Scene, load_pair
from ..two_view.essential import explains
from ..two_view.rays import view
from ..two_view.verdict import Config, Verdict, Verdicts
from .adopted import Lenses


def steady_matrices(lenses: Lenses, verdicts: Verdicts, bound: float) -> Verdicts:
    """Inliers are stored out to `bound` thresholds, and stay within that."""
    return {
        pair: _steadied(lenses, pair, verdict, bound)
        for each in lenses.adopted
        if each.found.verdict.allows_guess
        for pair, verdict in verdicts.items()
        if verdict.config == Config.UNCALIBRATED and each.images.issuperset(pair)
    }


def _steadied(scene: Scene, pair: ImagePair, verdict: Verdict, bound: float) -> Verdict:
    """As it was, unless the constraint costs it next to nothing."""
    geometry, threshold_px, views = verdict.geometries[0], verdict.threshold_px, view(load_pair(scene, pair, seed=0))
    matrix = views.lens2.matrix.T @ geometry.F @ views.lens1.matrix
    errors = epipolar.squared_errors(views.rays, matrix)
    best, _, _, inliers = pose.best_poses(views.rays, matrix[None], errors < (2 * threshold_px) ** 2, threshold_px)
    essential = pose.essential_of(best)
    furthest = geometry.inliers(epipolar.squared_errors(views.rays, essential)).max()
    if not (explains(inliers, errors, threshold_px) and furthest <= (bound * threshold_px) ** 2):
        return verdict
    return verdict._replace(geometries=(geometry._replace(F=views.fundamental(essential)),))
