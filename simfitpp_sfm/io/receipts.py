"""A receipt lists the files that a run wrote into a folder, so that a later run replaces those and nothing else."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

from .durable import replacing_file

RECEIPT = ".simfitpp-sfm.json"
_FORMAT = {"format": "simfitpp-sfm model receipt", "version": 1}


def write_receipt(files: Sequence[Path]) -> None:
    """They lie in one folder."""
    digests = {file.name: _digest(file) for file in files}
    with replacing_file(files[0].with_name(RECEIPT)) as receipt:
        receipt.write_text(json.dumps(_FORMAT | {"sha256": digests}), encoding="utf-8")


def is_as_written(file: Path) -> bool:
    return file in receipted(file.with_name(RECEIPT))


def receipted(receipt: Path) -> list[Path]:
    """The files of a receipt, if all are as they were written."""
    try:
        content = json.loads(receipt.read_bytes())
        files = [file for file in receipt.parent.iterdir() if file.name in content["sha256"]]
        intact = content == _FORMAT | {"sha256": {file.name: _digest(file) for file in files}}
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return files if intact else []


def _digest(file: Path) -> str:
    digest = hashlib.sha256()
    with file.open("rb") as content:
        while block := content.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
