"""The geometries that a database already holds, and whether verifying again could lose anything of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...scene import Array, ImagePair, match_keys
from .database import MATCH_BLOB, Database, decode_matches
from .pair_ids import PairIds

CALIBRATED, CALIBRATED_RIG = 2, 9


@dataclass(frozen=True, slots=True, kw_only=True)
class StoredGeometry:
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
    database: Database, ids: PairIds, raw_matches: Callable[[ImagePair], Array], spherical: set[str]
) -> dict[ImagePair, StoredGeometry]:
    """`raw_matches` gives a pair's matches in the order of its image ids; `spherical` names images."""
    geometries, has_rigs = {}, database.count("rig_sensors") > 0
    columns = f"CAST(config AS INTEGER), {_is_set(database, 'F')}, {_is_set(database, 'tvec')}, {MATCH_BLOB}"
    for number, config, has_f, has_pose, *blob in database.scan("two_view_geometries", columns):
        if (pair := ids.pair_of(number)) is None:
            continue
        try:
            inliers = decode_matches(tuple(blob), "")
        except InputError:
            geometries[pair] = StoredGeometry(config=config, num_inliers=0, rebuildable=True, damaged=True)
            continue
        # Rig verification stores config 9, or for a panoramic rig config 2 without an F. A sphere never has an F.
        panoramic_rig = has_rigs and config == CALIBRATED and not has_f and (has_pose or spherical.isdisjoint(pair))
        from_rig = config == CALIBRATED_RIG or panoramic_rig
        rebuildable = not len(inliers) or (not from_rig and is_rebuildable(inliers, raw_matches(pair)))
        geometries[pair] = StoredGeometry(config=config, num_inliers=len(inliers), rebuildable=rebuildable)
    return geometries


def _is_set(database: Database, column: str) -> str:
    """SQL. An unset matrix is NULL, or before COLMAP 4 zero."""
    if column not in database.columns.get("two_view_geometries", ()):
        return "0"
    return f"coalesce({column} != zeroblob(length({column})), 0)"
