"""What unfolding could not settle, for the user to check."""

from collections.abc import Collection

from ..errors import count, examples
from ..scene import ImagePair
from .disambiguate import Unfolded


def unfolding_warnings(unfolded: Unfolded | None, kept: Collection[ImagePair]) -> list[str]:
    """The `kept` pairs have stored inliers that this run may not replace."""
    if unfolded is None:
        return []
    warnings = []
    if names := unfolded.doubtful_images:
        warnings.append(
            f"The scene seems to hold duplicate structure, and the matches do not settle where to place "
            f"{count(len(names), 'image')} ({examples(names)}). They stay connected; check them in the 3D model. "
            "Views that show the copies with their surroundings would settle it."
        )
    if stuck := sum(pair in kept for pair in unfolded.changed):
        warnings.append(
            f"Kept {count(stuck, 'pair')} as stored that match one copy of an object to another, and may fold the 3D "
            "model. To mend them, verify the whole database without --keep-existing and --pairs."
        )
    return warnings
