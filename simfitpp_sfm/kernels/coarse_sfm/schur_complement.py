"""The inner loops of bundle adjustment on rays, under a Cauchy loss.

Each row of `views` describes an image; see the columns below. An image has `UNKNOWNS`: a turn, its centre, and the two
of a `sight.world_rays` lens. Observations are sorted by point and then by image: those of point p run from `starts[p]`
to `starts[p + 1]`, each with an entry in `images` and a unit ray in `rays`. An image sees a point at most once.
"""

import math

import numpy as np

from ..algebra import Array, Mat, Vec, apply, cofactors, combine, dot, mix, outer, transpose
from ..compiling import inline, kernel
from .ray_triangulation import corrected, row

CENTRE, WIDENING, DISTORTION, PRECISION = 9, 12, 13, 14  # after the rotation; precision is one over noise in radians
UNKNOWNS = 8
_POINT, _RESIDUAL = UNKNOWNS, UNKNOWNS + 3  # the rows of an observation's terms, after those of the image


@inline
def _entries(views: Array, image: int, at: int) -> Vec:
    return views[image, at], views[image, at + 1], views[image, at + 2]


@inline
def _put(terms: Array, at: int, factor: float, vector: Vec) -> None:
    terms[at, 0], terms[at, 1], terms[at, 2] = factor * vector[0], factor * vector[1], factor * vector[2]


@kernel
def linearise(views: Array, image: int, ray: Vec, point: Vec, terms: Array) -> float:
    """One observation's squared residual. `terms` (12, 3) gets its weighted derivatives, and itself weighted."""
    rotation = _entries(views, image, 0), _entries(views, image, 3), _entries(views, image, 6)  # row by row
    local = apply(rotation, combine(1.0, point, -1.0, _entries(views, image, CENTRE)))
    nearness = 1 / (math.sqrt(dot(local, local)) + 1e-12)
    x, y, z = predicted = combine(nearness, local, 0.0, local)
    observed = corrected(ray, views[image, WIDENING], views[image, DISTORTION])
    residual = combine(1.0, predicted, -1.0, observed)
    precision = views[image, PRECISION] / views[image, WIDENING]  # or a longer lens would shrink every error
    squared = dot(residual, residual) * precision**2
    weight = precision / math.sqrt(1 + squared)

    _put(terms, 0, weight, (0.0, -z, y))
    _put(terms, 1, weight, (z, 0.0, -x))
    _put(terms, 2, weight, (-y, x, 0.0))
    for axis, column in enumerate(transpose(rotation)):
        across = combine(1.0, column, -dot(column, predicted), predicted)
        _put(terms, 3 + axis, -weight * nearness, across)
        _put(terms, _POINT + axis, weight * nearness, across)
    outwards = combine(1.0, (observed[0], observed[1], 0.0), observed[2] ** 2 - 1, observed)
    off_axis = 1 - ray[2] ** 2
    _put(terms, 6, weight, combine(1.0, outwards, 1.0, residual))
    _put(terms, 7, -weight * off_axis / (1 + views[image, DISTORTION] * off_axis), outwards)
    _put(terms, _RESIDUAL, weight, residual)
    return squared


@inline
def _by_point(terms: Array) -> Mat:
    return row(terms, _POINT), row(terms, _POINT + 1), row(terms, _POINT + 2)


@kernel
def point_system(terms: Array, damping: float) -> tuple[Mat, Vec]:
    """The inverse of a point's damped normal matrix, and its gradient, from its observations' terms (n, 12, 3)."""
    gradient = 0.0, 0.0, 0.0
    normal = outer(gradient, gradient)
    for each in terms:
        by_point = _by_point(each)
        gradient = combine(1.0, gradient, 1.0, apply(by_point, row(each, _RESIDUAL)))
        for along in transpose(by_point):
            normal = mix(1.0, normal, 1.0, outer(along, along))
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = normal
    scale, floor = 1 + damping, 1e-9 * (xx + yy + zz) + 1e-30
    normal = (xx * scale + floor, xy, xz), (xy, yy * scale + floor, yz), (xz, yz, zz * scale + floor)
    adjugate = cofactors(normal)
    return mix(1 / dot(adjugate[0], normal[0]), adjugate, 0.0, adjugate), gradient


@kernel
def reduced_system(
    views: Array, free: int, points: Array, starts: Array, images: Array, rays: Array, damping: float
) -> tuple[Array, Array]:
    """The lower normal matrix and the gradient of the first `free` images, with the points eliminated."""
    system, gradient = np.zeros((UNKNOWNS * free, UNKNOWNS * free)), np.zeros(UNKNOWNS * free)
    terms, coupling = np.empty((len(views), 12, 3)), np.empty((len(views), UNKNOWNS, 3))
    for p in range(len(points)):
        first, seen = starts[p], starts[p + 1] - starts[p]
        for k in range(seen):
            linearise(views, images[first + k], row(rays, first + k), row(points, p), terms[k])
        inverse, point_gradient = point_system(terms[:seen], damping)
        for k in range(seen):
            if images[first + k] >= free:
                break
            own, at = terms[k], UNKNOWNS * images[first + k]
            for a in range(UNKNOWNS):
                _put(coupling[k], a, 1.0, apply(_by_point(own), row(own, a)))
            for a in range(UNKNOWNS):
                through = apply(inverse, row(coupling[k], a))
                gradient[at + a] += dot(row(own, a), row(own, _RESIDUAL)) - dot(through, point_gradient)
                for b in range(a + 1):
                    system[at + a, at + b] += dot(row(own, a), row(own, b)) * (1 + damping * (a == b))
                for m in range(k + 1):
                    other = UNKNOWNS * images[first + m]
                    for b in range(UNKNOWNS):
                        system[at + a, other + b] -= dot(through, row(coupling[m], b))
    return system, gradient


@inline
def _stepped(point: Vec, centre: Vec, terms: Array) -> Vec:
    """By at most half its range, since a point with little parallax would leap behind its cameras."""
    inverse, gradient = point_system(terms, 1e-5)
    shift, sight = apply(inverse, gradient), combine(1.0, point, -1.0, centre)
    most = math.sqrt(dot(sight, sight) / (dot(shift, shift) + 1e-300)) / 2
    return combine(1.0, point, -min(1.0, most), shift)


@kernel
def refine_points(views: Array, points: Array, starts: Array, images: Array, rays: Array, steps: int) -> float:
    """Move the points by some steps towards the images as they stand, and return the loss that is left."""
    terms, loss = np.empty((len(views), 12, 3)), 0.0
    for p in range(len(points)):
        first, seen, point = starts[p], starts[p + 1] - starts[p], row(points, p)
        for step in range(steps + 1):
            for k in range(seen):
                squared = linearise(views, images[first + k], row(rays, first + k), point, terms[k])
                loss += math.log1p(squared) if step == steps else 0.0
            if step < steps:
                point = _stepped(point, _entries(views, images[first], CENTRE), terms[:seen])
        points[p, 0], points[p, 1], points[p, 2] = point
    return loss
