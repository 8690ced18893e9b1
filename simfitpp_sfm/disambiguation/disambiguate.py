"""Build the scene's coarse reconstruction, find the likeliest arrangement of it, and judge the edges by that."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ..errors import count, examples
from ..results.findings import Positions
from ..scene import ImagePair, has_known_poses
from ..step import Changes, Disambiguation, Plan, State
from ..two_view.records import LOOKALIKE
from ..two_view.table import GeometryTable
from ..view_graph.edges import Edges
from .arrangement import Arrangement
from .distant_places import edges_between_places, fit_positions
from .doubt import Doubt, close_decisions, contradictions
from .edge_trust import Usage
from .moving_objects import Motion, second_motion
from .revision import contradicted_edges, revise
from .search import MOST_ARRANGEMENTS, Found, first_arrangement, search

_CHECK = "They stay connected. Look at these pairs in a report (--report), where you can overrule them."


def disambiguate(state: State) -> Changes:
    """Without the look-alike test the reconstruction is still built, for the later steps, but rejects nothing."""
    if has_known_poses(state.scene):
        return Changes()
    if not state.geometries.accepted.any():
        return Changes(disambiguation=Disambiguation("undecided")) if state.options.lookalike_test else Changes()
    found = _arrange(state)
    if not state.options.lookalike_test:
        return Changes(coarse=found.best.model, coarse_is_sound=found.is_sound)
    motion = second_motion(found.best, state)
    if motion and motion.still:
        state = replace(state, geometries=state.geometries.copy(residuals=True).updated(motion.still))
        found = _arrange(state)
    distant = _between_places(found, state)
    if distant:
        state = replace(state, geometries=state.geometries.copy(residuals=True).updated(distant))
        found = _arrange(state)._replace(is_sound=True)  # each place is as sound as both were together
    if not found.is_sound:
        undecided = Disambiguation("undecided", moving=bool(motion))
        return Changes(
            coarse=found.best.model,
            disambiguation=undecided,
            warnings=_of_motion(motion and motion._replace(is_told=False)),
        )

    best, edges = found.best, found.best.edges
    refuted = contradicted_edges(best)
    kept = edges.mask_of(state.plan.overrules.keep) & ~best.agreeing
    revised = revise(best, refuted & ~kept, state)
    revised = revised.followed_by(distant) if distant else revised
    positions = _positions(best, len(distant))
    close, contradicted = close_decisions(found), contradictions(best)
    close.images[contradicted.images] = False
    doubtful = _names(edges, close._replace(images=close.images | contradicted.images))
    has_signs = doubtful or (revised.records.reason == LOOKALIKE).any()
    deciding = dict.fromkeys(edges.pairs[edge] for edge in (*contradicted.edges, *close.edges))
    return Changes(
        coarse=best.model,
        coarse_is_sound=True,
        positions=positions,
        geometries={**motion.still, **revised} if motion else revised,
        disambiguation=Disambiguation(
            "arranged" if has_signs else "no_sign", revised.pairs, doubtful, tuple(deciding), bool(motion), close.views
        ),
        warnings=[
            *_of_motion(motion),
            *_of_doubt(edges, close, contradicted),
            *_of_positions(positions),
            *_of_kept_pairs(list(compress(edges.pairs, refuted & kept))),
            *_of_kept_rows(revised.pairs if has_signs else (), state.plan),
        ],
    )


def _arrange(state: State) -> Found:
    edges = Edges(state.scene, state.geometries)
    trust = Usage(edges).rate(edges, state.plan.overrules.keep)
    with state.workers.counting("Arranging", MOST_ARRANGEMENTS, "arrangement") as advance:
        first, is_sound = first_arrangement(state, edges, trust)
        if is_sound and state.options.lookalike_test:
            return search(first, trust, state, advance)
        advance(1)
        return Found(first, [], is_sound)


def _between_places(found: Found, state: State) -> GeometryTable:
    """The pairs that the position priors reject."""
    edges = found.best.edges
    rows = edges.rows[edges_between_places(found.best) & found.is_sound & ~edges.mask_of(state.plan.overrules.keep)]
    rejected = state.geometries.part(state.geometries.at(rows[rows < len(state.geometries)]))
    rejected.reject(np.arange(len(rejected)), LOOKALIKE)
    return rejected


def _positions(best: Arrangement, rejected_pairs: int) -> Positions | None:
    if not (number := sum(image.position is not None for image in best.edges.scene.images.values())):
        return None
    error, wrong = fit_positions(best)
    return Positions(number, best.priors.geographic, error, tuple(compress(best.edges.names, wrong)), rejected_pairs)


def _of_positions(positions: Positions | None) -> list[str]:
    """Where none of them is of use, as when all are the same, the summary's line is enough."""
    if not (positions and positions.wrong_images and positions.error is not None):
        return []
    return [
        f"The position priors of {count(len(positions.wrong_images), 'image')} ({examples(positions.wrong_images)}) "
        "are zero, repeat another image's, or lie far from where the matches put them. No pair was rejected for them. "
        "Remove them before you map or align with priors."
    ]


def _names(edges: Edges, doubt: Doubt) -> tuple[str, ...]:
    return tuple(edges.names[image] for image in np.flatnonzero(doubt.images))


def _of_motion(motion: Motion | None) -> list[str]:
    if not motion:
        return []
    if motion.is_told:
        return [
            "Something moves in the scene. The matches that spread more widely over the images were taken for the "
            "still scene, and kept. To reconstruct the moving thing instead, mask the rest before extracting features."
        ]
    return [
        "Something moves in the scene, and the matches do not tell which part stands still. Check the 3D model; "
        "masking the moving thing before extracting features would settle it."
    ]


def _of_doubt(edges: Edges, close: Doubt, contradicted: Doubt) -> list[str]:
    def pairs(doubt: Doubt) -> str:
        return " and ".join("({!r}, {!r})".format(*edges.pairs[edge]) for edge in doubt.edges[:2])

    warnings = []
    if names := _names(edges, contradicted):
        warnings.append(
            f"{count(len(names), 'image')} ({examples(names)}) match the others in one part of the view and not in "
            f"the rest; see {pairs(contradicted)}. Either something was moved or turned between the photographs, "
            f"or they show two copies of an object with no view in between. {_CHECK}"
        )
    if names := _names(edges, close):
        warnings.append(
            f"The scene seems to hold duplicate structure, and the matches do not settle where to place "
            f"{count(len(names), 'image')} ({examples(names)}). It depends on the pairs {pairs(close)}. {_CHECK} "
            "Views that show the copies with their surroundings would settle it."
        )
    return warnings


def _of_kept_pairs(contradicted: Sequence[ImagePair]) -> list[str]:
    if not contradicted:
        return []
    return [
        f"Kept {count(len(contradicted), 'pair')} of --keep-pairs as asked, such as {contradicted[0]}, although no "
        "camera poses were found that fit them together with the other pairs. Check the 3D model."
    ]


def _of_kept_rows(changed: Sequence[ImagePair], plan: Plan) -> list[str]:
    if not (stuck := sum(pair in plan.kept and plan.kept[pair].num_inliers > 0 for pair in changed)):
        return []
    return [
        f"Kept {count(stuck, 'pair')} as stored that match one copy of an object to another, and may fold the 3D "
        "model. To mend them, verify the whole database without --keep-existing and --pairs."
    ]
