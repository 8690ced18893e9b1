"""The view graph and the pair matrix, with the rejected pairs in them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from ..results.derived import (
    lookalikes,
    other_rejections,
    unplaced_images,
)
from ..results.findings import Findings, PairResult, ViewGraph
from .canvas import BLUE, GREY, INK, ORANGE, PALE, RED, legend, new_axes

MOST_LINES = 3000  # of a kind, the strongest; more would only darken the picture
MOST_FALSE_LINES = 150
MOST_CELLS = 250  # along each side of the pair matrix
_SIZE = 4.6, 4.4
_LONGEST_LABEL = 16

_PIVOTS = 64
_ROW = 24  # images in a row of those that lie apart


def _rows(result: Findings, pairs: Iterable[PairResult]) -> Any:
    """Of image 1, image 2 and inliers."""
    place = {name: index for index, name in enumerate(result.images)}
    return np.array([(place[p.image1], place[p.image2], p.inliers or 0) for p in pairs], int).reshape(-1, 3)


def _lines(axes: Any, ends: Any, bend: float, label: str, **style: Any) -> None:
    """`ends` is (L, 2, 2). Bent lines can be told apart even where all images lie in a row."""
    if not len(ends):
        return
    first, second, t = ends[:, :1], ends[:, 1:], np.linspace(0, 1, 16 if bend else 2)[:, None]
    across = (second - first)[..., ::-1] * (-1, 1)
    across *= np.where(across[..., 1:] < 0, -bend, bend)
    axes.add_collection(LineCollection(list(first + t * (second - first) + 4 * t * (1 - t) * across), **style))
    axes.plot([], [], color=style["colors"], label=label)


def view_graph(result: Findings, graph: ViewGraph) -> Any:
    axes, images = new_axes("", "", _SIZE), len(result.images)
    used, false = _rows(result, (p for p in result.pairs if p.inliers)), _rows(result, lookalikes(result))
    points = positions(images, used, graph.components)
    used = used[np.argsort(used[:, 2], kind="stable")[-MOST_LINES:]]
    others = _rows(result, other_rejections(result)[:MOST_FALSE_LINES])
    _lines(axes, points[others[:, :2]], 0, "Too weak", colors=PALE, linewidths=0.6, zorder=0)
    widths, alpha = 0.3 + 1.7 * used[:, 2] / used[:, 2].max(initial=1), 0.5 if len(used) < 300 else 0.2
    _lines(axes, points[used[:, :2]], 0, "Verified", colors=BLUE, linewidths=widths, alpha=alpha)
    ends, alpha = points[false[:MOST_FALSE_LINES, :2]], 0.8 if len(false) < 30 else 0.3
    _lines(axes, ends, 0.15, "Look-alike", colors=RED, linewidths=0.8, alpha=alpha)

    size, doubtful = min(max(1500 / images, 3), 30), set(result.unfolding.doubtful_images if result.unfolding else ())
    marked = unplaced_images(result, graph)
    axes.scatter(*points.T, size, [GREY if name in marked else INK for name in result.images], zorder=3)
    if marked:
        axes.scatter([], [], size, GREY, label="Not registered" if result.mapped else "May not register")
    if ringed := [index for index, name in enumerate(result.images) if name in doubtful]:
        axes.scatter(*points[ringed].T, 3 * size, "none", edgecolors=ORANGE, zorder=4, label="In doubt")
    for image in false[:1, :2].ravel().tolist():
        _label(axes, result.images[image], points[image])
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()
    if axes.get_legend_handles_labels()[0]:
        legend(axes)
    return axes


def _label(axes: Any, name: str, point: Any) -> None:
    """The default font has few letters beyond ASCII."""
    text = name.encode("ascii", "replace").decode()[-_LONGEST_LABEL:]
    box, side = dict(facecolor="white", alpha=0.8, linewidth=0, pad=1), "right" if point[0] > 0 else "left"
    axes.annotate(
        text, point, (0, -13), textcoords="offset points", size=8, ha=side, bbox=box, parse_math=False, zorder=5
    )


def pair_matrix(result: Findings) -> Any:
    """Verified pairs lie below the diagonal and rejected ones above it, so that neither hides the other."""
    axes, images = new_axes("Image, in name order", "Image, in name order", _SIZE), len(result.images)
    cells, style = min(images, MOST_CELLS), dict(extent=(0, images, images, 0), interpolation="nearest")

    def grid(pairs: Iterable[PairResult]) -> Any:
        rows, found = _rows(result, pairs), np.zeros((cells, cells))
        np.maximum.at(found, tuple(np.sort(rows[:, :2]).T * cells // images), np.maximum(rows[:, 2], 1))
        return np.ma.masked_equal(found, 0)

    kinds = {"Look-alike": (RED, lookalikes(result)), "Too weak": (GREY, other_rejections(result))}
    for colour, pairs in reversed(kinds.values()):
        axes.imshow(grid(pairs), ListedColormap([colour]), **style)
    inliers = grid(pair for pair in result.pairs if pair.used).T
    picture = axes.imshow(inliers, "viridis_r", "log", **style)
    bar = axes.figure.colorbar(picture, label="Inliers", aspect=30, shrink=0.7, format="{x:.0f}")
    bar.set_ticks(np.unique(np.geomspace(inliers.min(), inliers.max(), 4).round()))
    bar.minorticks_off()
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    if handles := [Patch(color=colour, label=label) for label, (colour, pairs) in kinds.items() if pairs]:
        legend(axes, handles=handles)
    return axes


def positions(images: int, links: Any, components: Sequence[Sequence[int]]) -> Any:
    """(images, 2), about one unit wide. `links` has rows of two images and their inliers."""
    lengths = coo_array((links[:, 2] ** -0.5, links[:, :2].T.astype(np.int32)), (images, images)).tocsr()
    largest, points = list(components[0]), np.zeros((images, 2))
    points[largest] = _scaled_apart(lengths[largest][:, largest])
    apart = [image for part in components[1:] for image in part]
    per_row = max(_ROW, int(2 * len(apart) ** 0.5))
    rows, columns = np.divmod(np.arange(len(apart)), per_row)
    points[apart] = np.column_stack([columns / per_row - 0.5, points[:, 1].min() - 0.15 - rows / per_row])
    return points


def _scaled_apart(lengths: Any) -> Any:
    """Pivot MDS (Brandes and Pich, 2006) on the distances along the links."""
    number = lengths.shape[0]
    if number < 3:
        return np.array([[-0.5, 0], [0.5, 0]])[:number]
    pivots = np.linspace(0, number - 1, min(number, _PIVOTS)).astype(int)
    squares = dijkstra(lengths, directed=False, indices=pivots).T ** 2
    squares = np.where(np.isfinite(squares), squares, squares[np.isfinite(squares)].max())
    squares -= squares.mean(axis=0)
    axes, values, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    points = axes[:, :2] * np.sqrt(values[:2])
    points -= (points.max(axis=0) + points.min(axis=0)) / 2
    return points / max(np.ptp(points, axis=0).max(), 1e-12)
