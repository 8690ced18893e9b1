"""Which of the matches beyond the threshold to store.

A wrong match harms a model where it joins an established track. So that takes a match that is surely true. One that is
only likely must be confirmed by a third view: either it closes a track, or it merely starts one, which a mapper uses
only if all three views agree on a point.
"""

import numpy as np

from ..kernels.tracks import harmless, track_sizes
from ..scene import Array, ImagePair, Scene, has_known_poses
from ..two_view.tail import STEPS, unpack_tail
from ..two_view.verdict import Verdicts
from .bounds import Bounds
from .tracks import Tracks


def admit_tails(scene: Scene, verdicts: Verdicts, bounds: Bounds) -> Verdicts:
    """The verdicts that gain inliers. Under known poses no match can bend the model, so all likely ones are stored."""
    guard, widened = None if has_known_poses(scene) else _Guard(scene, verdicts), {}
    for pair, verdict in verdicts.items():
        if not verdict.geometries or not verdict.geometries[0].tail:
            continue
        indices, steps = unpack_tail(verdict.geometries[0].tail)
        admitted = steps < bounds.likely * STEPS
        if guard:
            admitted &= guard.lets_pass(pair, indices, sure=steps < bounds.sure * STEPS)
        widened[pair] = verdict._replace(geometries=(verdict.geometries[0].with_inliers(indices[admitted]),))
    return widened


class _Guard:
    """Of the tracks that the matches within the threshold make."""

    def __init__(self, scene: Scene, verdicts: Verdicts) -> None:
        self._scene, self._tracks = scene, Tracks.of_scene(scene, verdicts)
        self._sizes = track_sizes(self._tracks.of_all)
        self._scratch = np.zeros_like(self._sizes)

    def lets_pass(self, pair: ImagePair, indices: Array, sure: Array) -> Array:
        matches = self._scene.matches(pair).take(indices, 0)
        return harmless(matches, sure, *self._tracks.of_pair(pair), self._sizes, self._scratch)
