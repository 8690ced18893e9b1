"""All the inliers that a mapper would load from a database, as arrays; and writing some of them back."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...scene import Array
from .database import MATCH_BLOB, Database, is_whole
from .pair_ids import PAIR_BASE
from .stored import read_used


@dataclass(frozen=True)
class Inliers:
    """Images are numbered in the order of their ids. A node is a keypoint's place among those of all images."""

    image_ids: Array  # (N,) of the images that are in some pair
    names: list[str]
    offsets: Array  # (N + 1,) each image's first node
    keypoints: Array  # (K, 2)
    endpoints: Array  # (P, 2) the images of each pair
    starts: Array  # (P + 1,) each pair's first match
    nodes: Array  # (M, 2) the matches

    @property
    def image_of_node(self) -> Array:
        return np.arange(len(self.image_ids), dtype=np.int32).repeat(np.diff(self.offsets))

    @property
    def pair_of_match(self) -> Array:
        return np.arange(len(self.endpoints), dtype=np.int32).repeat(np.diff(self.starts))

    def only(self, kept: Array) -> "Inliers":
        """With the matches of a mask (M,). Every pair stays, though it may have none."""
        starts = np.append(0, np.cumsum(kept))[self.starts]
        return replace(self, starts=starts, nodes=self.nodes[kept])


def read_inliers(database: Database, fewest: int) -> Inliers:
    """Of the pairs that have at least `fewest`. As in COLMAP, a match of a keypoint that does not exist is skipped."""
    ids = read_used(database, fewest)[0]
    wanted = set((ids[:, 0] * PAIR_BASE + ids[:, 1]).tolist())
    blobs = {
        pair: row[-1]
        for chunk in database.scan("two_view_geometries", MATCH_BLOB)
        for pair, *row in chunk
        if pair in wanted and is_whole(tuple(row))
    }
    image_ids, endpoints = np.unique(np.divmod(np.array(list(blobs), np.int64), PAIR_BASE), return_inverse=True)
    endpoints = endpoints.reshape(2, -1).T.copy()
    name_of = {image.image_id: name for name, image in database.read_images().items()}
    names = [name_of[image] for image in image_ids.tolist()]
    keypoints = [database.read_keypoints(image, name_of[image]) for image in image_ids.tolist()]
    offsets, sizes = np.cumsum([0, *map(len, keypoints)]), [len(blob) // 8 for blob in blobs.values()]
    matches = np.frombuffer(b"".join(blobs.values()), "<u4").reshape(-1, 2)
    exist = (matches < np.diff(offsets).astype(np.uint32)[endpoints].repeat(sizes, axis=0)).all(axis=1)
    nodes = matches + offsets.astype(np.uint32)[endpoints].repeat(sizes, axis=0)
    all_keypoints = np.concatenate([np.empty((0, 2), np.float32), *keypoints])
    stored = Inliers(image_ids, names, offsets, all_keypoints, endpoints, np.cumsum([0, *sizes]), nodes)
    return stored.only(np.asarray(exist))


def replace_inliers(database: Database, inliers: Inliers) -> None:
    """The pairs keep their matrices and poses."""
    ids = inliers.image_ids[inliers.endpoints]
    matches = (inliers.nodes - inliers.offsets[inliers.endpoints][inliers.pair_of_match]).astype("<u4")
    spans = pairwise(inliers.starts.tolist())
    database.sql.executemany(
        "UPDATE two_view_geometries SET rows = ?, data = ? WHERE pair_id = ?",
        (
            (stop - start, matches[start:stop].tobytes(), pair)
            for (start, stop), pair in zip(spans, (ids[:, 0] * PAIR_BASE + ids[:, 1]).tolist(), strict=True)
        ),
    )
