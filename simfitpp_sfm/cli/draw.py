"""Draw any pair of a verified database, as the report draws those that it holds."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from ..errors import InputError, count, examples, logger
from ..io.colmap.database import open_database
from ..io.colmap.pair_ids import pair_id
from ..io.folders import as_path
from ..report.thumbnails import read_photograph
from ..scene import NO_MATCHES, Array, match_keys

SIDE_PX = 1000
MOST_LINES = 200  # of either colour; more would hide the images
KEPT, REMOVED = "#19c15a", "#ff3b30"


def draw_pair(images: Sequence[str], database: str, output: str, image_dir: str | None = None) -> str:
    """Returns a line that says what was drawn."""
    target = as_path(output, "output")
    if target.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise InputError(f"--output {target} must end in .png or .jpg.")
    if target.exists():
        raise InputError(f"--output {target} exists already and will not be overwritten; choose another name.")
    sizes, keypoints, kept, removed = _read(as_path(database, "database"), images)
    scales = [SIDE_PX / max(size) for size in sizes]
    shown = [
        (round(width * scale), round(height * scale)) for (width, height), scale in zip(sizes, scales, strict=True)
    ]
    picture, lefts = (
        Image.new("RGB", (shown[0][0] + shown[1][0] + 10, max(shown[0][1], shown[1][1])), "white"),
        (0, shown[0][0] + 10),
    )
    pen = ImageDraw.Draw(picture)
    places = [own * scale + (left, 0) for own, scale, left in zip(keypoints, scales, lefts, strict=True)]
    for name, size, left, own in zip(images, shown, lefts, places, strict=True):
        photograph = read_photograph(Path(image_dir), name, SIDE_PX) if image_dir else None
        if image_dir and not photograph:
            logger.warning(f"Cannot read {name!r} in {image_dir}, so its keypoints are drawn instead.")
        picture.paste(photograph.resize(size) if photograph else Image.new("RGB", size, "#20262d"), (left, 0))
        if not photograph:
            pen.point(own[np.isfinite(own).all(axis=1)].ravel().tolist(), "#aab4bf")
    for matches, colour in (removed, REMOVED), (kept, KEPT):
        lines = np.hstack([places[side][matches[:: len(matches) // MOST_LINES + 1, side]] for side in (0, 1)])
        for line in lines[np.isfinite(lines).all(axis=1)].tolist():
            pen.line(line, colour)
    picture.save(target)
    return (
        f"{target}: the {count(len(kept), 'inlier')} of {database} in green, and {len(removed):,} other matches in red"
    )


def _read(path: Path, names: Sequence[str]) -> tuple[list[tuple[int, int]], list[Array], Array, Array]:
    """The images' sizes and keypoints, and the kept and the removed matches."""
    with open_database(path, write=False) as database:
        listed = database.read_images()
        if unknown := [name for name in names if name not in listed]:
            raise InputError(f"{path} has no image {unknown[0]!r}; its names are like {examples(listed)}.")
        first, second = (listed[name].image_id for name in names)
        keypoints = [database.read_keypoints(listed[name].image_id, name) for name in names]
        found = []
        for table in ("two_view_geometries", "matches"):
            rows = database.read_matches(table, pair_id(first, second), f"The pair in {path}")
            rows = NO_MATCHES if rows is None else rows[:, :: 1 if first < second else -1]
            found.append(rows[(rows < list(map(len, keypoints))).all(axis=1)])
    kept, raw = found
    if not len(kept) + len(raw):
        raise InputError(f"{path} has no matches between {names[0]!r} and {names[1]!r}.")
    sizes = [listed[name].camera.size for name in names]
    return sizes, keypoints, kept, raw[~np.isin(match_keys(raw), match_keys(kept))]
