"""Connected components and spanning forests (Kruskal, 1956) of a graph of images.

They use the union-find of the tracks. SciPy's routines build a sparse matrix first, which on a small scene takes some
sixty times as long, several times in a run.
"""

from collections.abc import Sequence

import numpy as np

from ..kernels.geometry import union_find
from ..scene import Array, ImagePair, Scene, image_numbers


def spanning_forest(endpoints: Array, num_images: int) -> tuple[Array, Array]:
    """Which of the edges (L, 2) join two components when taken in this order; and each image's component."""
    components, joins = np.arange(num_images, dtype=np.int32), np.empty(len(endpoints), bool)
    union_find.spanning(endpoints, components, joins)
    union_find.flatten(components, np.zeros(num_images, np.uint8))
    return joins, components


def components_of(scene: Scene, pairs: Sequence[ImagePair]) -> dict[str, int]:
    """For each image, a number for the component that these pairs put it in."""
    components = spanning_forest(image_numbers(scene, pairs), len(scene.images))[1]
    return dict(zip(scene.images, components.tolist(), strict=True))
