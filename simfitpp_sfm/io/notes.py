"""What reading the input left out or noticed, to be told with the result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError


@dataclass(kw_only=True)
class InputNotes:
    skip_missing: bool = False
    warnings: list[str] = field(default_factory=list)
    paths: dict[str, Sequence[Path]] = field(default_factory=dict)  # of the input, by their option's name
    fits_old_colmap: bool = True
    repeated_pairs: int = 0
    self_pairs: int = 0
    outdated_geometries: int = 0  # removed along with the raw matches that they were built from

    def lacking(self, what: str, items: Sequence[str], hint: str = "", *, cause: str = "") -> None:
        """Refuse, naming every item that one input has and another lacks; or, if the user opted in, warn and go on."""
        if items and self.skip_missing:
            self.warnings.append(
                f"Skipped {len(items):,} {what}, such as {', '.join(items[:3])}. {cause}Supply them to have them used."
            )
        elif items:
            raise InputError(
                f"Found {len(items):,} {what}: {', '.join(items)}. "
                f"{cause}{hint}Correct or supply what is missing, or pass --skip-missing to go on without it."
            )
