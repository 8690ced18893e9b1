"""The focal lengths at which the loops of uncalibrated pairs close.

A guess that is off threefold bends rotations as much as a look-alike does. What is found here serves the search
for look-alikes only: it is rough, and nothing is stored.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import islice, product

import numpy as np

from ..geometry.poses import angle_between
from ..scene import Array, ImagePair, Scene, pair_cameras
from ..two_view.records import Config
from ..two_view.table import GeometryTable
from .focal_rescaling import RayMatrices, imbalance

FocalScales = dict[str, float]  # on an image's focal length

FOCAL_SCALES = 2.0 ** np.arange(-3.5, 4.1, 0.5)  # on COLMAP's guess, from a view of 156 degrees to one of 3
SAMPLED_PAIRS = 48
SAMPLED_TRIANGLES = 48
MOST_NEIGHBOURS = 64  # of an image, searched for a triangle
PAIRS_PER_IMAGE = 8  # the strongest, for an image's own factor
LONG_START = 4.0  # where cameras look at one point, short lenses are a false minimum
MOST_STEPS = 60
USUAL_SCALE = 1.5  # the cycle consistency test's tolerance allows for a guess this far off
CLEAR_GAIN = 1.5  # other lenses must close the typical loop this many times better
_BALANCED = 0.02  # an imbalance that noise explains; beyond it the loss is linear, so false pairs pull little
_NUDGE = 1e-5  # for finite differences
_CLOSED = 0.02  # of the angles around a loop; no loop counts as better, so that none outvotes the rest


def fit_focal_scales(scene: Scene, geometries: GeometryTable) -> FocalScales:
    """For the images of uncalibrated pairs; empty where no factors are clearly better than the cameras as given."""
    rows = geometries.strength_order
    ranked = geometries.at(rows[~geometries.records.calibrated[rows]])
    if not ranked:
        return {}
    given = dict.fromkeys((name for pair in ranked for name in pair), 1.0)
    focal_scale = _self_calibrated(scene, geometries, ranked[:SAMPLED_PAIRS])
    best = given if focal_scale is None else dict.fromkeys(given, focal_scale)
    triangles = _Triangles(scene, geometries, ranked)
    if not triangles.pairs:
        return {} if best is given else best
    common = triangles.best_multiple(given)
    if triangles.misclosure(common) < CLEAR_GAIN * _CLOSED:  # nothing could do clearly better
        each = common
    else:
        each = triangles.best_multiple(_balanced(scene, geometries, ranked, dict.fromkeys(given, LONG_START)))
    for scales in (common, each):
        if CLEAR_GAIN * triangles.misclosure(scales) < triangles.misclosure(best):
            best = scales
    return {} if best is given else best


def _self_calibrated(scene: Scene, geometries: GeometryTable, pairs: Sequence[ImagePair]) -> float | None:
    """The one factor, if any stands out, that makes F essential and H a rotation. A bare ring has no other evidence."""
    found = ray_matrices(scene, geometries, pairs)
    scales = np.geomspace(FOCAL_SCALES[0], FOCAL_SCALES[-1], 2 * len(FOCAL_SCALES) - 1)
    losses = np.array([np.median(np.hypot(found.misfits(focal_scale), _BALANCED)) for focal_scale in scales])
    # The ends must be worse too: through an endless lens any shift is a turn.
    rivals = losses[[0, -1, np.abs(scales - 1).argmin()]]
    best = float(scales[losses.argmin()])
    return best if CLEAR_GAIN**2 * losses.min() < rivals.min() and max(best, 1 / best) > USUAL_SCALE else None


def ray_matrices(scene: Scene, geometries: GeometryTable, pairs: Sequence[ImagePair]) -> RayMatrices:
    return RayMatrices.of(geometries.records[geometries.rows(pairs)], [pair_cameras(scene, pair) for pair in pairs])


def pair_focal_scales(scales: Mapping[str, float], pairs: Sequence[ImagePair]) -> Array:
    return np.array([(scales[pair.name1], scales[pair.name2]) for pair in pairs])


class _Triangles:
    """A sample of triangles a < b < c, as the pairs ab, bc and ac of each."""

    def __init__(self, scene: Scene, geometries: GeometryTable, ranked: Sequence[ImagePair]) -> None:
        neighbours: dict[str, dict[str, None]] = defaultdict(dict)
        for name1, name2 in ranked:
            neighbours[name1][name2] = neighbours[name2][name1] = None
        self.pairs: list[ImagePair] = []
        for name1, name2 in ranked[:: len(ranked) // SAMPLED_TRIANGLES + 1]:
            thirds = [name for name in islice(neighbours[name1], MOST_NEIGHBOURS) if name in neighbours[name2]]
            if thirds:
                a, b, c = sorted((name1, name2, thirds[len(thirds) // 2]))
                self.pairs += [ImagePair(a, b), ImagePair(b, c), ImagePair(a, c)]
        self._matrices = ray_matrices(scene, geometries, self.pairs)

    def best_multiple(self, scales: FocalScales) -> FocalScales:
        start = pair_focal_scales(scales, self.pairs)
        multiple = min(FOCAL_SCALES.tolist(), key=lambda multiple: self._misclosure(multiple * start))
        return {name: multiple * focal_scale for name, focal_scale in scales.items()}

    def misclosure(self, scales: FocalScales) -> float:
        return self._misclosure(pair_focal_scales(scales, self.pairs))

    def _misclosure(self, scales: Array) -> float:
        """The geometric mean. It is relative to the angles turned, or a lens that shrinks them all would win."""
        rotations = self._matrices.poses(scales)[..., :3].reshape(-1, 3, 2, 3, 3)
        first, second, direct = np.array(list(product((0, 1), repeat=3))).T
        ab, bc, ac = rotations[:, 0, first], rotations[:, 1, second], rotations[:, 2, direct]
        shares = angle_between(ac, bc @ ab) / (angle_between(ab) + angle_between(bc) + angle_between(ac) + 1e-9)
        return float(np.exp(np.log(_CLOSED + shares.min(axis=1)).mean()))


def _balanced(scene: Scene, geometries: GeometryTable, ranked: Sequence[ImagePair], start: FocalScales) -> FocalScales:
    """For a mix of lenses: the factors that make each image's strongest F most nearly essential."""
    from scipy.optimize import minimize  # slow to load, and seldom needed

    pairs, degree = [], Counter[str]()
    for pair, config in zip(ranked, geometries.records.config[geometries.rows(ranked)].tolist(), strict=True):
        if config != Config.PLANAR_OR_PANORAMIC and min(degree[name] for name in pair) < PAIRS_PER_IMAGE:
            pairs.append(pair)
            degree.update(pair)
    if not pairs:
        return start
    place = {name: index for index, name in enumerate(start)}
    endpoints = np.array([(place[pair.name1], place[pair.name2]) for pair in pairs])
    matrices = ray_matrices(scene, geometries, pairs).matrices

    def losses(logs: Array) -> Array:
        return np.hypot(imbalance(matrices, *np.exp(logs).T), _BALANCED)

    def loss_and_slope(logs: Array) -> tuple[float, Array]:
        here = losses(logs[endpoints])
        slopes = np.column_stack([losses(logs[endpoints] + nudge) - here for nudge in _NUDGE * np.eye(2)]) / _NUDGE
        return float(here.sum()), np.bincount(endpoints.ravel(), slopes.ravel(), len(logs))

    limits = np.log(FOCAL_SCALES[[0, -1]])
    logs = np.log(list(start.values()))
    found = minimize(loss_and_slope, logs, jac=True, bounds=[limits] * len(logs), options={"maxfun": MOST_STEPS})
    return dict(zip(start, np.exp(found.x).tolist(), strict=True))
