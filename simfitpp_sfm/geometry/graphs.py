"""Connected components and spanning trees of a graph of images."""

import numpy as np

from ..kernels.geometry import union_find
from ..scene import Array


def joining(ends: Array, num_images: int) -> tuple[Array, Array]:
    """Which of the links (L, 2) join two components when taken in this order; and each image's component."""
    components, joins = np.arange(num_images, dtype=np.int32), np.empty(len(ends), bool)
    union_find.spanning(ends, components, joins)
    union_find.flatten(components, np.zeros(num_images, np.uint8))
    return joins, components
