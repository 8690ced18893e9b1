"""Carry a version 1 checkpoint over, as far as it can be shown to apply.

That format names a pair by its place in a list that it does not record: the run's own pairs, and any others that held
inliers at the time. Such others only push places up. So if a stored verdict is found again at its place among the
run's own pairs, all places before it are right too. Finding it again also shows that the algorithm still agrees.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..options import Options
from ..scene import ImagePair, Scene, load_pair
from ..two_view.verdict import Verdict
from ..two_view.verify import verify_pair
from .checkpoint import FORMAT, Checkpoint, Finished, read_header
from .fingerprint import inputs_fingerprint
from .steps import VERIFY

_PROBES = 8  # verdicts that are worked out again


class _Line(NamedTuple):
    step: str
    place: int
    result: list[Any]


def upgrade(checkpoint: Checkpoint, digest: str, scene: Scene, options: Options) -> None:
    """Any file that is not carried over stays as it is, to be set aside."""
    if not checkpoint.is_foreign:
        return
    if read_header(checkpoint.path) != FORMAT | {
        "version": 1,
        "fingerprint": inputs_fingerprint(digest, scene, options),
    }:
        return
    pairs = list(scene.num_matches)
    accepted = sorted(line.place for line in _lines(checkpoint.path) if _is_accepted(line))
    if not accepted or accepted[-1] >= len(pairs):
        return
    probed = set(accepted[:: -(len(accepted) // _PROBES + 1)])
    probes = (line for line in _lines(checkpoint.path) if line.step == VERIFY and line.place in probed)
    if all(_is_found_again(Verdict.from_json(line.result), scene, pairs[line.place], options) for line in probes):
        proven = (line for line in _lines(checkpoint.path) if line.place <= accepted[-1])
        checkpoint.adopt(Finished(line.step, pairs[line.place], line.result) for line in proven)


def _lines(path: Path) -> Iterator[_Line]:
    with path.open("rb") as file:
        file.readline()
        for line in file:
            try:
                yield _Line(*json.loads(line[: line.rindex(b"\n")]))
            except (ValueError, TypeError):  # torn by a kill
                return


def _is_accepted(line: _Line) -> bool:
    return line.step == VERIFY and bool(Verdict.from_json(line.result).geometries)


def _is_found_again(stored: Verdict, scene: Scene, pair: ImagePair, options: Options) -> bool:
    """By the pose too, since two pairs without outliers have equal masks."""
    found = verify_pair(load_pair(scene, pair, options.seed), stored.threshold_px, options)
    if (found.config, found.num_matches) != (stored.config, stored.num_matches):
        return False
    ours, theirs = found.geometries[0], stored.geometries[0]
    return ours.mask == theirs.mask and bool(abs(ours.pose - theirs.pose).max() < 1e-6)
