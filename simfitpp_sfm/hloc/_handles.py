"""hloc's import steps, which write through a pycolmap.Database that the caller holds open."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pycolmap

from ..errors import InputError
from ..io.folders import as_path
from ..io.hdf5.features import index_features
from ..io.hdf5.file import Hdf5
from ..io.hdf5.inputs import FileOptions
from ..io.hdf5.matches import MatchFile
from ..io.names import mismatch_hint
from ..io.notes import InputNotes
from ..io.pairs import read_pairs
from ..scene import ImagePair

_Config = pycolmap.TwoViewGeometryConfiguration


def import_features(
    image_ids: dict[str, int], db: Any, features_path: Path, *, follow_links: bool = False, file_locking: bool = True
) -> None:
    """Write each image's keypoints. The half pixel is added after widening them."""
    path = as_path(features_path, "features_path")
    with closing(Hdf5(path, follow_links=follow_links, locking=file_locking)) as file:
        entries = index_features([file])
        if absent := sorted(image_ids.keys() - entries.keys()):
            raise InputError(
                f"{file.path} lacks {', '.join(map(repr, absent))}. {mismatch_hint(absent, entries)}".strip()
            )
        if fault := next((entries[name].fault for name in image_ids if entries[name].fault), None):
            raise InputError(fault)
        for name, image_id in image_ids.items():
            db.write_keypoints(image_id, entries[name].read(name) + np.float32(0.5))


def import_matches(
    image_ids: dict[str, int],
    db: Any,
    pairs_path: Path,
    matches_path: Path,
    min_match_score: float | None = None,
    skip_geometric_verification: bool = False,
    *,
    follow_links: bool = False,
    file_locking: bool = True,
) -> None:
    """Write the raw matches of the listed pairs, checked against any keypoints that the database has."""
    score = FileOptions(min_match_score).min_match_score
    listed = sorted(read_pairs(as_path(pairs_path, "pairs_path"), image_ids, "image_ids", InputNotes()))
    counts = {name: db.num_keypoints_for_image(image_id) for name, image_id in image_ids.items()}
    with closing(Hdf5(as_path(matches_path, "matches_path"), follow_links=follow_links, locking=file_locking)) as file:
        match_file = MatchFile(file, score or None)
        keys = {pair: key for pair in listed if (key := match_file.locate(pair))}
        if absent := [f"({pair})" for pair in listed if pair not in keys]:
            raise InputError(f"{file.path} lacks these pairs of {pairs_path}: {', '.join(absent)}. Match them first.")
        for pair, key in keys.items():
            known = [counts[name] for name in pair]
            matches, ids = match_file.read(pair, known if all(known) else None, key), _ids(image_ids, pair)
            matches = np.ascontiguousarray(matches if ids[0] == image_ids[pair.name1] else matches[:, ::-1])
            db.write_matches(*ids, matches)
            if skip_geometric_verification:  # as in `accept_all_matches`
                config = _Config.UNCALIBRATED if len(matches) else _Config.DEGENERATE
                db.write_two_view_geometry(*ids, pycolmap.TwoViewGeometry(config=config, inlier_matches=matches))


def copy_geometries(source: Path, pairs: list[ImagePair], image_ids: Mapping[str, int], db: Any) -> None:
    """From a database that gives the images the same ids."""
    with pycolmap.Database.open(str(source)) as verified:
        for pair in pairs:
            ids = _ids(image_ids, pair)
            db.write_two_view_geometry(*ids, verified.read_two_view_geometry(*ids))


def _ids(image_ids: Mapping[str, int], pair: ImagePair) -> list[int]:
    """In ascending order: in the other, pycolmap 3.13 inverts an unset H into NaN."""
    return sorted(image_ids[name] for name in pair)
