"""Find the edges that join places which the position priors put far apart, and the positions that are merely wrong.

Two equal buildings give one arrangement that all edges agree with, so the search has no rival to weigh. What tells
them from bad fixes is that the positions on either side follow the cameras there. Only neighbours are compared, so
that drift does no harm.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.graphs import spanning_forest
from ..geometry.poses import distance
from ..scene import Array
from .arrangement import SETTLED, Arrangement
from .position_priors import FEWEST_IMAGES

GAP = 3.0  # times the usual step from an image to the next: a longer one may lead to another place
FAR_OFF = 6.0  # errors of a position
SLACK = 1.5  # a factor on the reconstruction's distances, whose scale is only estimated
# GPS can be this far off for a whole stretch, between tall buildings or on another day, and look steady all the while.
MOST_BIAS_M = 50.0
NEARLY_ALL = 0.9  # of the edges between two places


class PositionsFit(NamedTuple):
    error: float | None  # along one axis; None where the positions do not follow the cameras
    wrong: Array  # a mask of the images


def edges_between_places(found: Arrangement) -> Array:
    """A mask. An image without a usable position keeps all its edges."""
    priors, model, endpoints = found.priors, found.model, found.edges.endpoints
    between, chosen = np.zeros(len(endpoints), bool), _comparable(found)
    if len(chosen) < 2 * FEWEST_IMAGES:
        return between
    lengths = distance(*priors.coordinates[endpoints[chosen].T, :2])
    order = np.argsort(lengths, kind="stable")
    steps = lengths[order][spanning_forest(endpoints[chosen[order]], len(model.part))[0]]
    labels = spanning_forest(endpoints[chosen[lengths <= GAP * np.quantile(steps, 0.75)]], len(model.part))[1]
    places, scales, errors = priors.by_label(labels), *np.full((2, len(labels)), np.nan)
    for images in places if len(places) > 1 else ():
        if (fit := priors.align(model.arrays.views, images)).evidence > -SETTLED:
            scales[images], errors[images] = fit.scale, fit.error
    chosen = chosen[np.isfinite(scales[endpoints[chosen]]).all(axis=1) & np.not_equal(*labels[endpoints[chosen].T])]
    ends = endpoints[chosen]
    scale, stated = scales[ends].max(axis=1), np.sqrt(priors.variances[ends].sum(axis=1))
    bias = np.nan_to_num(FAR_OFF * stated, nan=MOST_BIAS_M * priors.geographic)
    margin = np.max([FAR_OFF * errors[ends].max(axis=1), scale * model.ranges[ends].max(axis=1), bias], axis=0)
    too_long = distance(*priors.coordinates[ends.T, :2]) > SLACK * scale * distance(*model.centres[ends.T]) + margin
    keys, groups = np.unique(np.sort(labels[ends], axis=1) @ (len(labels), 1), return_inverse=True)
    apart = keys[np.bincount(groups, too_long) >= NEARLY_ALL * np.bincount(groups)]
    between[chosen] = np.isin(keys[groups], apart)
    return between


def fit_positions(found: Arrangement) -> PositionsFit:
    priors, model = found.priors, found.model
    wrong, errors, scales = priors.invalid.copy(), [], np.full(len(model.part), np.nan)
    for images in priors.by_label(model.part):
        if (fit := priors.align(model.arrays.views, images)).evidence > 0:
            wrong[images], scales[images] = fit.misses > FAR_OFF, fit.scale
            errors += [fit.error] * len(images)
    if not errors:
        return PositionsFit(None, wrong)
    error = float(np.median(errors))
    return PositionsFit(error, wrong | _wrong_heights(found, scales, error))


def _comparable(found: Arrangement) -> Array:
    """The edges that agree with the arrangement, between images that have a position."""
    return np.flatnonzero(found.agreeing & found.priors.usable[found.edges.endpoints].all(axis=1))


def _wrong_heights(found: Arrangement, scales: Array, error: float) -> Array:
    """The images that only steps in height which the cameras did not make tie to most of their part."""
    model, ends = found.model, found.edges.endpoints[_comparable(found)]
    lengths = distance(*model.centres[ends.T])
    ends, lengths = (
        ends[lengths <= np.median(lengths)],
        lengths[lengths <= np.median(lengths)],
    )  # long ones allow any step
    steps = np.abs(np.subtract(*found.priors.coordinates[ends.T, 2]))
    allowed = SLACK * scales[ends[:, 0]] * lengths + 2 * FAR_OFF * error  # heights err more
    before, after = (spanning_forest(each, len(scales))[1] for each in (ends, ends[~(steps > allowed)]))
    wrong = np.zeros(len(scales), bool)
    for label in np.unique(before[before != after]):
        own = before == label
        wrong[own] = after[own] != np.bincount(after[own]).argmax()
    return wrong
