"""Arrange the scene, and while it is folded, join the sides of each fold in the likeliest other way."""

import numpy as np

from ..calibration.coarse_intrinsics import Optics
from ..execution.progress import Progress
from ..options import Options
from ..view_graph.edges import Links
from .candidate import Arrangement, arrange
from .edge_trust import Trust, Usage
from .folds import CONVINCING, Cut
from .rivals import Rival, rivals_at

MOST_REPAIRS = 3  # rounds; each may undo many folds
DISTRUST = 1e-6  # the factor on an ousted link's priority. Above zero, so that the scene stays whole


def best_arrangement(
    links: Links, usage: Usage, trust: Trust, optics: Optics, options: Options
) -> tuple[Arrangement, list[Cut]]:
    """The least folded arrangement, and the cuts at which it rests on a close decision."""
    factors = np.ones(len(links))
    progress = Progress(shown=options.progress)
    best = latest = arrange(links, trust, optics, trust.score, progress)
    guesses, kept_guesses = list[Cut](), list[Cut]()
    for _ in range(MOST_REPAIRS):
        winners = []
        for cuts in latest.folds:
            rivals = [rival for cut in cuts for rival in rivals_at(latest, cut, usage, options)]
            rivals = [rival for rival in rivals if rival.gain > CONVINCING]
            if rivals:
                winner = max(rivals, key=lambda rival: rival.gain)
                winners.append(winner)
                if _is_close(winner, rivals):
                    guesses.append(winner.cut)
        if not winners:
            break
        renewed = {each.link: each.verdict for each in winners if each.verdict}
        links = links.with_verdicts(renewed)
        trust = usage.rate_again(links, trust, renewed)
        for each in winners:  # so that no other link across the cut comes before the winner
            ahead = each.cut.crosses(links.ends) & (latest.agreeing | (trust.score > trust.score[each.link]))
            factors[ahead] = DISTRUST
        factors[[each.link for each in winners]] = 1
        latest = arrange(links, trust, optics, trust.score * factors, progress)
        if latest.conflict < best.conflict:
            best, kept_guesses = latest, guesses.copy()
    return best, kept_guesses


def _is_close(winner: Rival, rivals: list[Rival]) -> bool:
    """Whether another link would have joined the sides about as convincingly."""
    return any(rival.link != winner.link and rival.gain > winner.gain - CONVINCING for rival in rivals)
