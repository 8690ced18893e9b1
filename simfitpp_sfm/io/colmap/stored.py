"""The geometries that a database already holds, and whether verifying again could lose anything of them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ...scene import Array, ImagePair, match_keys
from .database import MATCH_BLOB, Database, is_whole
from .pair_ids import PAIR_BASE, PairIds

CALIBRATED, CALIBRATED_RIG = 2, 9


class StoredGeometry(NamedTuple):
    config: int
    num_inliers: int
    rebuildable: bool  # from the raw matches alone
    damaged: bool = False


def is_rebuildable(inliers: Array, raw: Array) -> bool:
    """Guided matching and imports leave inliers that are not among the raw matches."""
    if not len(inliers) or not len(raw):
        return not len(inliers)
    keys, wanted = np.sort(match_keys(raw)), match_keys(inliers)
    return bool((keys[np.searchsorted(keys, wanted).clip(max=len(keys) - 1)] == wanted).all())


def read_stored(
    database: Database,
    ids: PairIds,
    among_raw: Callable[[Mapping[ImagePair, bytes]], Mapping[ImagePair, bool]],
    spherical: set[str],
    mounted: set[str],
) -> dict[ImagePair, StoredGeometry]:
    """`among_raw` says which pairs' inliers are among their raw matches; the sets name images.

    Between `mounted` images, rig verification can be done again.
    """
    geometries, has_rigs = {}, database.count("rig_sensors") > 0
    columns = f"CAST(config AS INTEGER), {_is_set(database, 'F')}, {_is_set(database, 'tvec')}, {MATCH_BLOB}"
    for chunk in database.scan("two_view_geometries", columns):
        rows = {pair: row for row in chunk if (pair := ids.pair_of(row[0]))}
        held = among_raw({pair: row[-1] for pair, row in rows.items() if row[-1] and is_whole(row[-3:])})
        for pair, (_, config, has_f, has_pose, number, *blob) in rows.items():
            if pair not in held:
                geometries[pair] = StoredGeometry(config, 0, rebuildable=True, damaged=not is_whole((number, *blob)))
                continue
            # Rig verification stores config 9, or for a panoramic rig config 2 without an F. A sphere never has an F.
            panoramic_rig = has_rigs and config == CALIBRATED and not has_f and (has_pose or spherical.isdisjoint(pair))
            by_rig = config == CALIBRATED_RIG or panoramic_rig
            geometries[pair] = StoredGeometry(config, number, held[pair] and (not by_rig or mounted.issuperset(pair)))
    return geometries


def _is_set(database: Database, column: str) -> str:
    """SQL. An unset matrix is NULL, or before COLMAP 4 zero."""
    if column not in database.columns.get("two_view_geometries", ()):
        return "0"
    return f"coalesce({column} != zeroblob(length({column})), 0)"


def read_used(database: Database, fewest: int) -> tuple[Array, Array]:
    """The image ids (P, 2) and the numbers of inliers (P,) of the pairs that a mapper would load."""
    rows = database.sql.execute(
        "SELECT pair_id, CAST(rows AS INTEGER) FROM two_view_geometries "
        "WHERE CAST(rows AS INTEGER) >= ? AND CAST(config AS INTEGER) > 1 AND typeof(pair_id) = 'integer' "
        f"AND pair_id / {PAIR_BASE} IN (SELECT image_id FROM images) "
        f"AND pair_id % {PAIR_BASE} IN (SELECT image_id FROM images) AND pair_id / {PAIR_BASE} < pair_id % {PAIR_BASE}",
        (fewest,),
    )
    ids, inliers = np.array(rows, np.int64).reshape(-1, 2).T
    return np.column_stack(np.divmod(ids, PAIR_BASE)), inliers
