"""Where to draw each image so that strong pairs are short. A fold then shows as look-alikes that span the picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

_PIVOTS = 64
_ROW = 24  # images in a row of those that lie apart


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
