"""Which of the matches beyond the threshold to store.

A wrong match harms a model where it joins an established track. So that takes a match that is surely true. One that is
only likely must be confirmed by a third view: either it closes a track, or it merely starts one, which a mapper uses
only if all three views agree on a point.
"""

import numpy as np

from ..kernels.tracks import harmless, track_sizes
from ..scene import Scene
from ..two_view.tail import STEPS, unpack_tail
from ..two_view.verdict import Verdicts
from .bounds import Bounds
from .tracks import Tracks


def admit_tails(scene: Scene, verdicts: Verdicts, bounds: Bounds) -> Verdicts:
    """The verdicts that gain inliers."""
    tracks = Tracks.of_scene(scene, verdicts)
    accepted = {pair: verdict for pair, verdict in verdicts.items() if verdict.geometries}
    sizes, scratch, widened = track_sizes(tracks.of_all), np.zeros(len(tracks.of_all), np.uint8), {}
    for pair, verdict in accepted.items():
        geometry = verdict.geometries[0]
        indices, steps = unpack_tail(geometry.tail)
        likely = steps < bounds.likely * STEPS
        if not np.count_nonzero(likely):
            continue
        indices, sure = indices[likely], steps[likely] < bounds.sure * STEPS
        matches = scene.matches(pair).take(indices, 0)
        admitted = indices[harmless(matches, sure, *tracks.of_pair(pair), sizes, scratch)]
        widened[pair] = verdict._replace(geometries=(geometry.with_inliers(admitted),))
    return widened
