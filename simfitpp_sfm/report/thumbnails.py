"""Small copies of the photographs, for the pairs that the page draws."""

import base64
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path, PurePath

from PIL import Image

from ..results.findings import Findings

SIDE_PX = 480


def thumbnails(result: Findings, images: Iterable[int], room: int) -> dict[int, str]:
    """Data URIs for these images in turn, as long as they fit into so many bytes."""
    folder, found = result.origin and result.origin.image_dir, {}
    for image in dict.fromkeys(images):
        if folder and (small := read_photograph(Path(folder), result.images[image], SIDE_PX)):
            small.save(buffer := BytesIO(), "jpeg", quality=60)
            uri = "data:image/jpeg;base64," + base64.b64encode(buffer.getvalue()).decode()
            if (room := room - len(uri) - 20) < 0:
                break
            found[image] = uri
    return found


def read_photograph(folder: Path, name: str, side_px: int) -> Image.Image | None:
    """None for what cannot be read, or lies outside the folder: a report gets passed on.

    It is not turned by its EXIF orientation, since neither COLMAP nor hloc turns the keypoints.
    """
    if PurePath(name).anchor or ".." in PurePath(name).parts:
        return None
    try:
        with Image.open(folder / name) as image:
            image.draft("RGB", (side_px, side_px))
            small = image.convert("RGB")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return None
    small.thumbnail((side_px, side_px))
    small.info = {}
    return small
