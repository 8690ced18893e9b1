"""Worlds for `world.capture`: with duplicate objects, with symmetry, and an honest loop. Lengths are in metres."""

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

from ..scene import Array
from .world import Points, World

Corner = tuple[float, float, float]


def two_copies(seed: int = 0, views_between: int = 3) -> World:
    """Two equal objects before a wall, each looked at from several sides, and few views on the way between them."""
    rng = np.random.default_rng(seed)
    thing = _patch(rng, 600, (-0.8, -0.4, -0.8), (0.8, 0.4, 0.8))
    wall = _patch(rng, 800, (-5, 0.5, -2), (11, 2, 2))
    poses = [_looking(rng, (x, -4, 0), (x, 0, 0)) for x in np.linspace(0, 6, views_between + 2)[1:-1]]
    for x, angle in itertools.product((0, 6), np.linspace(-0.6, 0.6, 9)):
        poses.append(_looking(rng, _around(angle, rng.uniform(2.5, 4)) + (x, 0, 0.3), (x, 0, 0)))
    return World([thing, thing.moved((6, 0, 0), turn=0.3), wall], poses)


def row_of_copies(seed: int = 0, copies: int = 6, background: int = 60) -> World:
    """Copies along the direction of travel, so that false matches satisfy the true epipolar geometry.

    The wall behind them has `background` points a metre.
    """
    rng, length = np.random.default_rng(seed), 3.0 * (copies - 1)
    thing = _patch(rng, 350, (-0.7, -0.3, -0.7), (0.7, 0.3, 0.7))
    wall = _patch(rng, int(background * (length + 8)), (-4, 0.3, -2), (length + 4, 1.5, 2))
    poses = [_looking(rng, (x, -3.5, 0.3), (x, 0, 0)) for x in np.arange(-1, length + 1, 0.7)]
    return World([wall, *(thing.moved((3.0 * number, 0, 0)) for number in range(copies))], poses)


def tower(
    seed: int = 0, sides: int = 6, views: int = 40, turns: float = 1.0, ground: int = 800, marks: int = 0
) -> World:
    """A tower of equal faces, circled, over `ground` points that do not repeat. Each face has `marks` of its own."""
    rng = np.random.default_rng(seed)
    box = (-0.5, -1.1, -0.6), (0.5, -0.9, 1.4)
    face, parts = _patch(rng, 200, *box), []
    for angle in np.linspace(0, 2 * np.pi, sides, endpoint=False):
        parts += [face.moved(turn=angle), _patch(rng, marks, *box).moved(turn=angle)]
    for angle in rng.uniform(0, 2 * np.pi, ground // 20):
        parts.append(_patch(rng, 20, (-0.3, -2.2, -1.2), (0.3, -1, -0.8)).moved(turn=angle))
    angles = np.linspace(0, 2 * np.pi * turns, views, endpoint=False)
    return World(parts, [_looking(rng, _around(angle, 4.5) + (0, 0, 0.2), (0, 0, 0)) for angle in angles])


def block(seed: int = 0, views: int = 60, laps: int = 1, twins: bool = False) -> World:
    """A walk around a round block, which ends where it began. With `twins`, one object stands twice on the way."""
    rng, radius = np.random.default_rng(seed), 0.15 * views / laps
    parts = [
        _patch(rng, 40, (-0.4, -radius - 0.7, -1.6), (0.4, -radius + 0.7, 1.6)).moved(turn=angle)
        for angle in np.linspace(0, 2 * np.pi, int(15 * radius))
    ]
    if twins:
        thing = _patch(rng, 500, (-0.7, -radius - 1.2, -0.7), (0.7, -radius - 0.8, 0.7))
        parts += [thing, thing.moved(turn=2.0)]
    angles = np.linspace(0, 2 * np.pi * laps, views, endpoint=False)
    return World(parts, [_looking(rng, _around(angle, radius + 4.5), _around(angle, radius)) for angle in angles])


def _patch(rng: np.random.Generator, number: int, low: Corner, high: Corner) -> Points:
    """Points with new looks in a box, facing about -y."""
    frames = Rotation.from_rotvec(rng.normal(0, 0.2, (number, 3))).as_matrix()
    return Points(rng.uniform(low, high, (number, 3)), frames, rng.integers(0, 2**62, number))


def _around(angle: float, radius: float) -> Array:
    return radius * np.array([np.sin(angle), -np.cos(angle), 0])


def _looking(rng: np.random.Generator, centre: Corner | Array, target: Corner | Array) -> Array:
    """The cam_from_world (3, 4) of an upright camera, held by hand."""
    centre = rng.normal(centre, 0.08)
    ahead = rng.normal(target, 0.1) - centre
    right = np.cross(ahead, (0, 0, 1))
    rotation = np.array([right, np.cross(ahead, right), ahead])
    rotation /= np.linalg.norm(rotation, axis=1, keepdims=True)
    return np.column_stack([rotation, -rotation @ centre])
