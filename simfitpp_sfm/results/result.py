"""What the public functions return: the findings, and the ways to show them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..report.summary import summary
from .findings import Findings, PairResult, ViewGraph

__all__ = ["PairResult", "Result", "ViewGraph"]


@dataclass(frozen=True)
class Result(Findings):
    """The outcome of `learn_threshold`, `verify_database`, `verify_matches` or `reconstruct`."""

    def summary(self) -> str:
        """A few lines for a terminal."""
        return summary(self)

    def save_report(self, folder: Any) -> Path:
        """Write report.json, pairs.csv and report.html into a folder, and return the page's path."""
        from ..report.save import save_report

        return save_report(self, folder)

    def figures(self) -> dict[str, Any]:
        """The report's plots as matplotlib figures, by name. A plot that has no data is left out."""
        from ..report.plots import figures

        return figures(self)

    def _repr_html_(self) -> str:
        from ..report.page import notebook_card

        return notebook_card(self)
