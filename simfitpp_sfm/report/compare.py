"""Several reports side by side: scenes, or matchers on one scene."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.folders import as_path, check_folder
from ..results.findings import counts_of
from ..results.result import Result
from .load import load_report
from .save import writing

HEADER = (
    "Report",
    "Threshold (px)",
    "95% interval",
    "Source",
    "Pairs measured",
    "Images",
    "Pairs",
    "Verified",
    "Inliers",
    "Largest component",
    "Registered",
    "Warnings",
)


@dataclass(frozen=True)
class Comparison:
    results: dict[str, Result]

    def to_dict(self) -> dict[str, Any]:
        return {"reports": [{"name": name} | result.to_dict() for name, result in self.results.items()]}

    def _rows(self) -> list[tuple[str, ...]]:
        rows = []
        for name, result in self.results.items():
            counts, graph = counts_of(result), result.view_graph
            interval = "{:.3g} to {:.3g}".format(*result.interval_px) if result.interval_px else "-"
            verified = (counts.verified, counts.inliers, len(graph.components[0])) if graph else (None,) * 3
            registered = result.mapped.registered_images if result.mapped else None
            numbers = (
                counts.taught,
                counts.images,
                counts.pairs,
                *verified,
                registered,
                len(result.warnings),
            )
            cells = ("-" if number is None else f"{number:,}" for number in numbers)
            rows.append((name, f"{result.threshold_px:.3g}", interval, result.source, *cells))
        return rows

    def summary(self) -> str:
        """A table for a terminal."""
        rows = [HEADER, *self._rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)

    def figure(self) -> Any:
        """The scenes' thresholds and their pairs' estimates, as a matplotlib figure."""
        from .plots import side_by_side

        return side_by_side(self.results)

    def _render(self, template: str) -> str:
        from .canvas import data_uri
        from .page import templates

        values = {"header": HEADER, "rows": self._rows(), "results": self.results, "plot": data_uri(self.figure())}
        return templates().get_template(template).render(values)

    def _repr_html_(self) -> str:
        return self._render("comparison_table.html")


def compare_reports(reports: Sequence[Any] | Mapping[str, Any], output: Any = None) -> Comparison:
    """Compare saved reports, given as paths or as a mapping from names to paths or results. `output` names a page."""
    if isinstance(reports, str | os.PathLike) or not (
        reports := reports if isinstance(reports, Mapping) else list(reports)
    ):
        raise InputError("compare_reports takes a list of reports, or a mapping from names to reports.")
    named = reports if isinstance(reports, Mapping) else dict(zip(_names(reports), reports, strict=True))
    comparison = Comparison(
        {str(name): each if isinstance(each, Result) else load_report(each) for name, each in named.items()}
    )
    if output is not None:
        page = as_path(output, "output")
        if page.suffix not in (".html", ".htm") or page.is_dir():
            raise InputError(f"--output {page} must name an .html file.")
        check_folder(page.parent).mkdir(parents=True, exist_ok=True)
        with writing(page) as file:
            file.write(comparison._render("comparison.html"))
    return comparison


def _names(reports: Sequence[Any]) -> list[str]:
    """The shortest ends of the reports' folders that tell them apart."""
    paths = [Path("result") if isinstance(each, Result) else as_path(each, "report").absolute() for each in reports]
    parts = [(path.parent if path.name in ("report.json", "report.html") else path).parts for path in paths]
    for length in range(1, max(map(len, parts)) + 1):
        names = ["/".join(each[-length:]) for each in parts]
        if len(set(names)) == len(names):
            return names
    return [f"{each[-1]} ({number})" for number, each in enumerate(parts, 1)]
