"""Rate the links, look for a sign of look-alikes, arrange the images, and judge the links by that arrangement."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..calibration.coarse_intrinsics import likely_optics
from ..errors import count, examples
from ..execution.ahead import ensure_more
from ..execution.progress import Progress
from ..execution.signatures import FOR_UNFOLDING
from ..options import Options
from ..scene import Array, ImagePair, Scene
from ..two_view.table import Verdicts
from ..two_view.two_view_geometry import Verdict
from ..view_graph.edges import Links
from .edge_trust import Usage
from .revision import contradicted_links, salvage
from .signs import suspect_images
from .tree_search import best_arrangement, doubtful_images


class Unfolded(NamedTuple):
    outcome: str  # see `findings.Unfolding`
    changed: dict[ImagePair, Verdict]  # rejected as look-alikes, or with other inliers
    doubtful_images: tuple[str, ...] = ()


def unfold(scene: Scene, verdicts: Verdicts, options: Options) -> Unfolded:
    """This comes before the loop test, which would drop the true pairs that a fold outvotes."""
    links = Links(scene, verdicts)
    usage = Usage(links)
    trust = usage.rate(links)
    suspects = suspect_images(links, usage, trust)
    if not suspects.any():
        return Unfolded("no_sign", {})
    ensure_more(FOR_UNFOLDING, announce=options.progress)
    progress = Progress(shown=options.progress)
    for optics in likely_optics(links, trust.order):
        found, guesses = best_arrangement(links, usage, trust, optics, options)
        if (contradicted := contradicted_links(found, progress)) is not None:
            break
    else:
        return Unfolded("undecided", {}, _names(links, suspects))
    salvaged = {link: salvage(found, link, options) for link in progress.over("Unfolding", contradicted)}
    revised = found.links.renewed | {link: verdict for link, verdict in salvaged.items() if verdict}
    doubtful = doubtful_images(found, guesses, contradicted, usage, options)
    changed = {links.pairs[link]: verdict for link, verdict in sorted(revised.items())}
    return Unfolded("arranged", changed, _names(links, doubtful))


def _names(links: Links, images: Array) -> tuple[str, ...]:
    return tuple(links.names[image] for image in np.flatnonzero(images))


def unfolding_warnings(unfolded: Unfolded | None, kept: Collection[ImagePair]) -> list[str]:
    """The `kept` pairs have stored inliers that this run may not replace."""
    if unfolded is None:
        return []
    warnings = []
    if names := unfolded.doubtful_images:
        warnings.append(
            f"The scene seems to hold duplicate structure, and the matches do not settle where to place "
            f"{count(len(names), 'image')} ({examples(names)}). They stay connected; check them in the 3D model. "
            "Views that show the copies with their surroundings would settle it."
        )
    if stuck := sum(pair in kept for pair in unfolded.changed):
        warnings.append(
            f"Kept {count(stuck, 'pair')} as stored that match one copy of an object to another, and may fold the 3D "
            "model. To mend them, verify the whole database without --keep-existing and --pairs."
        )
    return warnings
