"""Use the rest of the scene for pairs that are too weak to stand on their own evidence.

With twenty matches, a model's freedom leaves little to tell overlap from chance, and the threshold cuts off matches
that fix the model and that the mappers' minimum needs. So such a pair is verified again at the wider bound if other
pairs have chained its matches into tracks, which is no chance. Where the scene is thin every match counts, so there
it is verified again as widely as the mappers allow.
"""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from scipy.cluster.hierarchy import DisjointSet

from ..options import Options
from ..scene import ImagePair, MatchedPair, Scene, load_pair
from ..two_view.verdict import Stillness, Verdict, Verdicts
from ..two_view.verify import NEARLY_SIGNIFICANT, verify_pair
from .bounds import MOST_PX, Bounds
from .tracks import Tracks
from .weak_pairs import WELL_CONNECTED

ATTEMPTS = 3
STRONG = 2  # times the fewest inliers
TRIES = 2 * WELL_CONNECTED  # of an image's weak pairs, the likeliest ones, where the scene is thin


def rescue_pairs(
    scene: Scene, verdicts: Verdicts, bounds: Bounds, settled: Collection[ImagePair], options: Options
) -> Verdicts:
    """The new verdicts. The `settled` pairs stay as they are."""
    weak = [pair for pair, verdict in verdicts.items() if _is_weak(verdict, options) and pair not in settled]
    if not weak:
        return {}
    weak.sort(key=lambda pair: (verdicts[pair].log_false_alarms is None, verdicts[pair].log_false_alarms, pair))
    tracks, needed, rescued = Tracks.of_scene(scene, verdicts), _needed(scene, verdicts, weak, options), {}
    for pair in weak:
        first, matches = verdicts[pair], scene.matches(pair)
        bound_px, falls_short = bounds.likely * first.threshold_px, first.topped_up or not first.geometries
        if pair in needed:
            again = _best_of_several(load_pair(scene, pair, options.seed), first, max(bound_px, MOST_PX), options)
        elif falls_short and 2 * tracks.carried(pair, matches) >= options.min_inliers:
            again = _verify_again(load_pair(scene, pair, options.seed), first, bound_px, options)
        else:
            continue
        if again.num_inliers < max(first.num_inliers, 1):
            continue
        # With fewer carried, its model may be false even though the images overlap.
        confirmed = 2 * tracks.carried(pair, again.geometries[0].inliers(matches)) >= again.num_inliers
        no_chance = first.geometries or (again.log_false_alarms or 0) < 0
        if (confirmed and not again.topped_up) or (pair in needed and no_chance):
            rescued[pair] = again
    return rescued


def _verify_again(pair: MatchedPair, first: Verdict, bound_px: float, options: Options) -> Verdict:
    """Without the chance test, and without a tail, since the bound has taken that in."""
    again = verify_pair(pair, bound_px, replace(options, chance_test=False), use_calibration=first.calibrated)
    return again._replace(geometries=tuple(each._replace(tail=b"") for each in again.geometries))


def _best_of_several(pair: MatchedPair, first: Verdict, bound_px: float, options: Options) -> Verdict:
    """Few matches leave the search several minima. It ends once one comes up twice, or if the pair is hopeless."""
    best = _verify_again(pair, first, bound_px, options)
    for attempt in range(1, ATTEMPTS if (best.log_false_alarms or math.inf) < NEARLY_SIGNIFICANT else 1):
        other = _verify_again(replace(pair, seed=pair.seed ^ attempt), first, bound_px, options)
        if other.num_inliers == best.num_inliers:
            break
        best = other if other.num_inliers > best.num_inliers else best
    return best


def _is_weak(verdict: Verdict, options: Options) -> bool:
    if verdict.stillness != Stillness.NONE:  # the scene may have left some of its matches out
        return False
    if verdict.geometries:
        return verdict.num_inliers < STRONG * options.min_inliers
    return verdict.reason in ("few_inliers", "chance")


def _needed(scene: Scene, verdicts: Verdicts, weak: list[ImagePair], options: Options) -> set[ImagePair]:
    """Those that join parts which strong pairs leave apart, or that have an image with few strong pairs."""
    components, degree, tries, needed = DisjointSet(scene.images), Counter[str](), Counter[str](), set()
    for pair, verdict in verdicts.items():
        if verdict.num_inliers >= STRONG * options.min_inliers:
            components.merge(*pair)
            degree.update(pair)
    for pair in weak:
        thin = [name for name in pair if degree[name] < WELL_CONNECTED or not components.connected(*pair)]
        if thin and max(tries[name] for name in thin) < TRIES:
            tries.update(thin)
            needed.add(pair)
    return needed
