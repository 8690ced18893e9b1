"""Match image names as people and other systems write them against the names that a scene knows."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable

from ..errors import examples


def _plain(name: str) -> str:
    """Without quotes, Windows separators, a leading ./ and the choice between composed and decomposed accents."""
    if len(name) > 2 and name[0] == name[-1] and name[0] in "\"'":
        name = name[1:-1]
    return unicodedata.normalize("NFC", name).replace("\\", "/").removeprefix("./")


class Names:
    def __init__(self, names: Iterable[str]) -> None:
        self.exact = frozenset(names)
        self.longest = 3 * max(map(len, self.exact), default=0) + 4  # that a spelling of one can be
        self._by_plain: dict[str, list[str]] = defaultdict(list)
        for name in sorted(self.exact):
            self._by_plain[_plain(name)].append(name)

    def find(self, text: str) -> list[str]:
        """The names that `text` can mean."""
        return [text] if text in self.exact else self._by_plain.get(_plain(text), [])


def mismatch_hint(missing: Iterable[str], known: Collection[str]) -> str:
    """Show what the other side's names look like, and point out a folder that only one side has."""
    if not known:
        return "It has no images at all. "
    bases = {name.rpartition("/")[2] for name in known}
    prefix = any(_plain(name).rpartition("/")[2] in bases for name in missing)
    hint = "; the names differ in their folder prefix. " if prefix else ". "
    return f"The known names are {examples(sorted(known))}{hint}"
