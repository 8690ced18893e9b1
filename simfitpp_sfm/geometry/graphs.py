"""Connected components and spanning trees of a graph of images."""

import numpy as np

from ..kernels.geometry import union_find
from ..scene import Array


def spanning_forest(endpoints: Array, num_images: int) -> tuple[Array, Array]:
    """Which of the edges (L, 2) join two components when taken in this order; and each image's component."""
    components, joins = np.arange(num_images, dtype=np.int32), np.empty(len(endpoints), bool)
    union_find.spanning(endpoints, components, joins)
    union_find.flatten(components, np.zeros(num_images, np.uint8))
    return joins, components
