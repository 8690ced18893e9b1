"""Rate the edges, look for a sign of look-alikes, arrange the images, and judge the edges by that reconstruction."""

import numpy as np

from ..calibration.coarse_intrinsics import likely_intrinsics
from ..errors import count, examples
from ..scene import Array, ImagePair
from ..step import Changes, Disambiguation, Plan, State
from ..two_view.two_view_geometry import TwoViewGeometry
from ..view_graph.cycle_consistency import seeks_lookalikes
from ..view_graph.edges import Edges
from .edge_trust import Usage
from .revision import contradicted_edges, salvage
from .signs import suspect_images
from .tree_search import best_candidate, doubtful_images


def disambiguate(state: State) -> Changes:
    if not seeks_lookalikes(state):
        return Changes()
    found, changed = _disambiguate(state)
    return Changes(disambiguation=found, geometries=changed, warnings=_warnings(found, state.plan))


def _disambiguate(state: State) -> tuple[Disambiguation, dict[ImagePair, TwoViewGeometry]]:
    edges = Edges(state.scene, state.geometries)
    usage = Usage(edges)
    trust = usage.rate(edges)
    suspects = suspect_images(edges, usage, trust)
    if not suspects.any():
        return Disambiguation("no_sign"), {}
    for intrinsics in likely_intrinsics(edges, trust.order):
        found, guesses = best_candidate(edges, usage, trust, intrinsics, state)
        if (contradicted := contradicted_edges(found)) is not None:
            break
    else:
        return Disambiguation("undecided", (), _names(edges, suspects)), {}
    revised = found.edges.renewed | salvage(found, contradicted, state)
    doubtful = doubtful_images(found, guesses, contradicted, usage, state)
    changed = {edges.pairs[edge]: geometry for edge, geometry in sorted(revised.items())}
    return Disambiguation("arranged", list(changed), _names(edges, doubtful)), changed


def _names(edges: Edges, images: Array) -> tuple[str, ...]:
    return tuple(edges.names[image] for image in np.flatnonzero(images))


def _warnings(disambiguation: Disambiguation, plan: Plan) -> list[str]:
    warnings = []
    if names := disambiguation.doubtful_images:
        warnings.append(
            f"The scene seems to hold duplicate structure, and the matches do not settle where to place "
            f"{count(len(names), 'image')} ({examples(names)}). They stay connected; check them in the 3D model. "
            "Views that show the copies with their surroundings would settle it."
        )
    if stuck := sum(pair in plan.kept and plan.kept[pair].num_inliers > 0 for pair in disambiguation.changed):
        warnings.append(
            f"Kept {count(stuck, 'pair')} as stored that match one copy of an object to another, and may fold the 3D "
            "model. To mend them, verify the whole database without --keep-existing and --pairs."
        )
    return warnings
