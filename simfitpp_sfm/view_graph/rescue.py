"""Use the rest of the scene for pairs that are too weak to stand on their own evidence.

With twenty matches, a model's freedom leaves little to tell overlap from chance, and the threshold cuts off matches
that fix the model and that the mappers' minimum needs. So such a pair is verified again at the wider bound if other
pairs have chained its matches into tracks, which is no chance. Where the scene is thin every match counts, so there
it is verified again as widely as the mappers allow.
"""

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
    tracks, needed = Tracks.of_scene(scene, verdicts), _needed(scene, verdicts, weak, options)
    rescued, vouched = {}, replace(options, chance_test=False)
    for pair in weak:
        first, matches = verdicts[pair], scene.matches(pair)
        falls_short = first.topped_up or not first.geometries
        if pair not in needed and not (falls_short and 2 * tracks.carried(pair, matches) >= options.min_inliers):
            continue
        bound_px = max(bounds.likely * first.threshold_px, MOST_PX if pair in needed else 0)
        again = _best_of_several(load_pair(scene, pair, options.seed), first, bound_px, vouched)
        if again.num_inliers < max(first.num_inliers, 1):
            continue
        geometry = again.geometries[0]
        confirmed = 2 * tracks.carried(pair, geometry.inliers(matches)) >= geometry.num_inliers  # else its model is off
        no_chance = first.geometries or (again.log_false_alarms or 0) < 0
        if (confirmed and not again.topped_up) or (pair in needed and no_chance):
            rescued[pair] = again._replace(geometries=tuple(each._replace(tail=b"") for each in again.geometries))
    return rescued


def _best_of_several(pair: MatchedPair, first: Verdict, bound_px: float, options: Options) -> Verdict:
    """Few matches leave the search several minima. A hopeless pair is tried only once."""
    found = []
    for attempt in range(ATTEMPTS):
        found.append(
            verify_pair(replace(pair, seed=pair.seed ^ attempt), bound_px, options, use_calibration=first.calibrated)
        )
        if not found[0].geometries or (found[0].log_false_alarms or 0) >= NEARLY_SIGNIFICANT:
            break
    return max(found, key=lambda verdict: verdict.num_inliers)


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
