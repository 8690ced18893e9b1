"""Progress bars on standard error."""

import sys
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


@dataclass(frozen=True, kw_only=True)
class Progress:
    shown: bool

    def bar(self, title: str, total: int | None, unit: str = "pair", items: Iterable[Any] | None = None) -> Any:
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        interval = 0.1 if on_terminal else 10  # a log file does not want ten lines a second
        return tqdm(items, title, total, disable=not self.shown, unit=unit, mininterval=interval)

    def over(self, title: str, items: Collection[Item], unit: str = "pair") -> Iterable[Item]:
        tracked: Iterable[Item] = self.bar(title, len(items), unit, items)
        return tracked
