"""Rate the edges, look for a sign of look-alikes, arrange the images, and judge the edges by that reconstruction."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..calibration.coarse_intrinsics import likely_intrinsics
from ..errors import count, examples
from ..execution.ahead import ensure_more
from ..execution.progress import Progress
from ..execution.signatures import FOR_DISAMBIGUATION
from ..options import Options
from ..scene import Array, ImagePair, Scene
from ..two_view.table import GeometryTable
from ..two_view.two_view_geometry import TwoViewGeometry
from ..view_graph.edges import Edges
from .edge_trust import Usage
from .revision import contradicted_edges, salvage
from .signs import suspect_images
from .tree_search import best_candidate, doubtful_images


class Disambiguation(NamedTuple):
    outcome: str  # see `findings.Unfolding`
    changed: dict[ImagePair, TwoViewGeometry]  # rejected as look-alikes, or with other inliers
    doubtful_images: tuple[str, ...] = ()


def disambiguate(scene: Scene, geometries: GeometryTable, options: Options) -> Disambiguation:
    """This comes before the cycle consistency test, which would drop the true pairs that a fold outvotes."""
    edges = Edges(scene, geometries)
    usage = Usage(edges)
    trust = usage.rate(edges)
    suspects = suspect_images(edges, usage, trust)
    if not suspects.any():
        return Disambiguation("no_sign", {})
    ensure_more(FOR_DISAMBIGUATION, announce=options.progress)
    progress = Progress(shown=options.progress)
    for intrinsics in likely_intrinsics(edges, trust.order):
        found, guesses = best_candidate(edges, usage, trust, intrinsics, options)
        if (contradicted := contradicted_edges(found, progress)) is not None:
            break
    else:
        return Disambiguation("undecided", {}, _names(edges, suspects))
    salvaged = {edge: salvage(found, edge, options) for edge in progress.over("Unfolding", contradicted)}
    revised = found.edges.renewed | {edge: geometry for edge, geometry in salvaged.items() if geometry}
    doubtful = doubtful_images(found, guesses, contradicted, usage, options)
    changed = {edges.pairs[edge]: geometry for edge, geometry in sorted(revised.items())}
    return Disambiguation("arranged", changed, _names(edges, doubtful))


def _names(edges: Edges, images: Array) -> tuple[str, ...]:
    return tuple(edges.names[image] for image in np.flatnonzero(images))


def disambiguation_warnings(disambiguation: Disambiguation | None, kept: Collection[ImagePair]) -> list[str]:
    """The `kept` pairs have stored inliers that this run may not replace."""
    if disambiguation is None:
        return []
    warnings = []
    if names := disambiguation.doubtful_images:
        warnings.append(
            f"The scene seems to hold duplicate structure, and the matches do not settle where to place "
            f"{count(len(names), 'image')} ({examples(names)}). They stay connected; check them in the 3D model. "
            "Views that show the copies with their surroundings would settle it."
        )
    if stuck := sum(pair in kept for pair in disambiguation.changed):
        warnings.append(
            f"Kept {count(stuck, 'pair')} as stored that match one copy of an object to another, and may fold the 3D "
            "model. To mend them, verify the whole database without --keep-existing and --pairs."
        )
    return warnings
