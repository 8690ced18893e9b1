"""What the report's page draws, as JSON values. An image is its place in `Result.images`."""

from typing import TypedDict

KEPT, REMOVED, FITTING = range(3)  # what became of a match. The last was removed, though the reconstruction confirms it


class Layout(TypedDict):
    """One arrangement. It lies around the origin with z up, and its largest part has a radius of about one."""

    cameras: list[list[float]]  # an image, its centre and the direction that it looks in
    points: list[list[float]]


class PairDrawing(TypedDict):
    images: list[int]
    sizes: list[list[int]]  # each image's width and height
    matches: list[list[int]]  # a sample: x1, y1, x2 and y2 in thousandths of the image, and what became of the match
    confirmed: int  # of all its raw matches, by the coarse reconstruction
    contradicted: int


class SceneView(TypedDict):
    layouts: list[Layout]  # the chosen arrangement, then any that came close
    drawings: list[PairDrawing]  # the pairs that matter most, first
    keep: list[list[int]]  # the pairs that the user has overruled
    reject: list[list[int]]
