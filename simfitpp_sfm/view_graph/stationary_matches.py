"""Leave out stationary matches, which are fixed to the frame: an overlay, a car's bonnet, the wall behind a turntable.

One pair cannot tell a fixed background from a camera that paused while something passed. The scene can: the stationary
matches may go if the images hold together without them.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import count, examples
from ..geometry.graphs import components_of
from ..geometry.rays import are_stationary
from ..kernels.two_view.degeneracy import is_compact
from ..options import Options
from ..scene import Array, Camera, ImagePair, Scene, load_pair
from ..step import Changes, State, StationaryMatches
from ..two_view.records import Stationary
from ..two_view.table import GeometryTable
from ..two_view.two_view_geometry import TwoViewGeometry
from ..two_view.verify_pairs import verify_pairs

CELLS = 64  # along each side of the frame
STATIONARY_IMAGES = 0.1  # the share of images that must show something stationary in a cell; distant points wander
VOTING_PAIRS = 16  # of an image vote on which of its keypoints are stationary, which bounds the work
FEW_INLIERS = 0.02  # so small a share of a pair's inliers is not worth verifying it again
UNDECIDED_SHARE = 0.25  # of the accepted pairs; warn if more keep a background before which something moves


def drop_stationary_matches(state: State) -> Changes:
    scene, geometries = state.scene, state.geometries
    fixed = _StationaryPoints(scene, geometries, state.options)
    if not fixed.groups:
        return Changes()
    suspects = [pair for pair in geometries if fixed.matters_to(pair)]
    moving = verify_pairs(state, suspects, "Verifying what moves", kept=fixed.kept)
    trial = {pair: _explained(geometries[pair], found) for pair, found in moving.items()}
    accepted = geometries.where(geometries.accepted)
    untouched = [pair for pair in accepted if pair not in trial]
    joined = components_of(scene, untouched + [pair for pair, geometry in trial.items() if geometry.solutions])
    reach = _neighbours(fixed.groups, accepted)
    needed = [
        group
        for group, neighbours in zip(fixed.groups, reach, strict=True)
        if not (group.is_overlay or _holds_together(joined, group.images, neighbours))
    ]
    spared = {name for group in needed for name in group.images}
    changed = {pair: geometry for pair, geometry in trial.items() if spared.isdisjoint(pair)}
    pairs = frozenset(changed)
    stationary = StationaryMatches(pairs, lambda pair: fixed.kept(pair) if pair in pairs else None)
    return Changes(geometries=changed, stationary=stationary, warnings=_warnings(geometries, pairs))


class _Group(NamedTuple):
    """Images that share stationary matches, some of which another motion contradicts."""

    images: frozenset[str]
    cells: Array  # (CELLS * CELLS,) bool: where in the frame those are
    is_overlay: bool  # they are in most of the images, and too compact to be the scene


class _StationaryPoints:
    """The keypoints, and the places in the frame, that stand still while the rest of a pair moves."""

    def __init__(self, scene: Scene, geometries: GeometryTable, options: Options) -> None:
        self._scene, self._geometries, self._options = scene, geometries, options
        self._keypoints = self._vote()
        sharing = geometries.where(geometries.records.stationary != Stationary.NONE) if self._keypoints else []
        parts, components = defaultdict[int, set[str]](set), components_of(scene, sharing)
        for pair in sharing:
            parts[components[pair.name1]].update(pair)
        self.groups = [self._group(part) for part in parts.values() if not self._keypoints.keys().isdisjoint(part)]
        self._group_of = {name: group for group in self.groups for name in group.images}

    def kept(self, pair: ImagePair) -> Array:
        matches = self._scene.matches(pair)
        dropped = np.zeros(len(matches), bool)
        for side, name in enumerate(pair):
            if name in self._keypoints:
                dropped |= np.isin(matches[:, side], self._keypoints[name])
        if group := self._group_of.get(pair.name1):
            cells = _cells(self._scene.keypoints(pair.name1)[matches[:, 0]], self._scene.images[pair.name1].camera)
            dropped |= self._stationary(pair) & group.cells[cells]
        return ~dropped

    def matters_to(self, pair: ImagePair) -> bool:
        if self._group_of.keys().isdisjoint(pair):
            return False
        geometry = self._geometries[pair]
        if not geometry.solutions:
            return geometry.stationary == Stationary.CONTESTED
        return bool(geometry.solutions[0].inliers(~self.kept(pair)).mean() > FEW_INLIERS)

    def _stationary(self, pair: ImagePair) -> Array:
        pixels = load_pair(self._scene, pair, seed=0).pixels
        return are_stationary(pixels, self._geometries[pair].threshold_px * self._options.homography_factor)

    def _vote(self) -> dict[str, Array]:
        """Find each image's stationary keypoints by a majority of its pairs.

        A slow point is stationary in some pairs, and a fixed one is now and then matched wrongly.
        """
        contradicted = defaultdict(list)
        for pair in self._geometries.where(self._geometries.records.stationary >= Stationary.CONTESTED):
            contradicted[pair.name1].append(pair)
            contradicted[pair.name2].append(pair)
        keypoints = {}
        for name, pairs in contradicted.items():
            votes = np.zeros(len(self._scene.keypoints(name)), int)
            for pair in pairs[:: len(pairs) // VOTING_PAIRS + 1]:
                votes[self._scene.matches(pair)[:, pair.index(name)]] += np.where(self._stationary(pair), 1, -1)
            keypoints[name] = np.flatnonzero(votes > 0).astype(np.uint32)
        return keypoints

    def _group(self, images: Collection[str]) -> _Group:
        marked = [name for name in images if name in self._keypoints]
        showing, compact = np.zeros(CELLS * CELLS, int), 0
        for name in marked:
            points, camera = self._scene.keypoints(name)[self._keypoints[name]], self._scene.images[name].camera
            showing[np.unique(_cells(points, camera))] += 1
            compact += is_compact(points.astype(np.float64), np.arange(len(points)), *map(float, camera.size))
        return _Group(frozenset(images), showing > STATIONARY_IMAGES * len(marked), compact > len(images) / 2)


def _cells(points: Array, camera: Camera) -> Array:
    return np.asarray((points / camera.size * CELLS).clip(0, CELLS - 1).astype(int) @ (1, CELLS))


def _explained(before: TwoViewGeometry, after: TwoViewGeometry) -> TwoViewGeometry:
    """A pair that had only stationary matches is rejected as a watermark."""
    return after.rejected("watermark") if before.solutions and not after.solutions else after


def _neighbours(groups: Sequence[_Group], accepted: Sequence[ImagePair]) -> list[set[str]]:
    """For each group, the other images that it has an accepted pair with."""
    place = {name: index for index, group in enumerate(groups) for name in group.images}
    neighbours: list[set[str]] = [set() for _ in groups]
    for pair in accepted:
        for name, other in (pair, pair[::-1]):
            if name in place and place.get(other) != place[name]:
                neighbours[place[name]].add(other)
    return neighbours


def _holds_together(joined: Mapping[str, int], images: Collection[str], neighbours: Collection[str]) -> bool:
    """Whether one component has most of the images, and most of their neighbours."""
    root, size = Counter(joined[name] for name in images).most_common(1)[0]
    return size > len(images) / 2 and sum(joined[name] == root for name in neighbours) >= len(neighbours) / 2


def _warnings(geometries: GeometryTable, changed: Collection[ImagePair]) -> list[str]:
    contested = geometries.where(geometries.records.stationary == Stationary.CONTESTED)
    warnings = []
    if images := sorted({name for pair in contested if pair in changed for name in pair}):
        warnings.append(
            f"In {count(len(images), 'image')} ({examples(images)}) a motionless background was left out, and what "
            "moves before it was kept, as for an object on a turntable. Poses will be relative to that object. "
            "If you meant the background, mask the object."
        )
    undecided = sum(pair not in changed for pair in contested)
    if undecided > UNDECIDED_SHARE * np.count_nonzero(geometries.accepted):
        warnings.append(
            f"In {count(undecided, 'pair')} something moves before a motionless background. The background was kept, "
            "since the images do not hold together without it; to map what moves, mask the background."
        )
    return warnings
