"""The report's plots. They use no pyplot, so they need no display and leave a notebook's state alone."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ..results.findings import Findings
from .canvas import BLUE, ORANGE, Plot, legend, new_axes
from .graph_plots import pair_matrix, view_graph


def _log_pixels(axes: Any) -> None:
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    steps = (1, 2, 5) if high / low > 5 else (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def _thresholds(result: Findings, taught: Any) -> Any:
    axes, logs = new_axes("Pair's threshold (px, log axis)", "Pairs"), np.log(taught)
    edges = np.exp(np.linspace(logs.min() - 0.25, logs.max() + 0.25, min(12 + len(taught) // 8, 45)))
    axes.hist(taught, edges, color=BLUE, alpha=0.8)
    axes.axvline(math.exp(logs.mean()), color=ORANGE, label=f"Geometric mean {math.exp(logs.mean()):.3g} px")
    if result.interval_px:
        axes.axvspan(*result.interval_px, color=ORANGE, alpha=0.2, linewidth=0, label="95% interval")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    _log_pixels(axes)
    legend(axes)
    return axes


def _convergence(result: Findings, taught: Any) -> Any:
    axes, number = new_axes("Pairs measured", "Threshold (px)"), np.arange(1, len(taught) + 1)
    shown = slice(None, None, len(taught) // 2000 + 1)
    axes.plot(number[shown], taught[shown], ".", color=BLUE, alpha=0.45, label="One pair")
    axes.plot(number, np.exp(np.cumsum(np.log(taught)) / number), color=ORANGE, label="Running mean")
    axes.set_ylim(0, 1.1 * max(np.percentile(taught, 99), result.threshold_px))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    legend(axes)
    return axes


def _residuals(result: Findings) -> Any:
    """In units of each pair's own sigma, so that pairs with different noise can share one curve."""
    counts, top = np.array(result.residual_counts), (result.threshold_px / result.sigma_px)
    edges = np.linspace(0, top, len(counts) + 1)
    expected = np.diff([NormalDist().cdf(edge) for edge in edges])
    axes, widths = new_axes("Squared Sampson residual / σ²", "Density (log axis)"), np.diff(edges**2)
    axes.stairs(counts / counts.sum() / widths, edges**2, fill=True, color=BLUE, alpha=0.8, label="Residuals")
    axes.plot(
        (edges[1:] ** 2 + edges[:-1] ** 2) / 2,
        expected / expected.sum() / widths,
        color=ORANGE,
        label="Truncated χ²(1)",
    )
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    legend(axes)
    return axes


def figures(result: Findings) -> dict[str, Plot]:
    plots, taught = dict[str, Any](), np.array(result.taught_px)
    if len(taught):
        plots |= {"thresholds": _thresholds(result, taught), "convergence": _convergence(result, taught)}
    if any(result.residual_counts):
        plots["residuals"] = _residuals(result)
    if graph := result.view_graph:
        plots["view_graph"] = view_graph(result, graph)
        if any(pair.used for pair in result.pairs):
            plots["pair_matrix"] = pair_matrix(result)
    return {name: axes.figure for name, axes in plots.items()}


def side_by_side(results: Mapping[str, Findings]) -> Plot:
    axes = new_axes("Threshold (px, log axis)", "", (6.4, 1.3 + 0.4 * len(results)))
    for row, result in enumerate(results.values()):
        taught = result.taught_px[:300]
        spread = row + (np.arange(len(taught)) * 0.618 % 1 - 0.5) * 0.5
        axes.plot(taught, spread, ".", color=BLUE, alpha=0.35, label="One pair" * (row == 0))
        axes.plot(result.interval_px or [], [row] * 2 * bool(result.interval_px), color=ORANGE, linewidth=3)
        marker, label = "D" if result.learned else "x", "Scene, with its 95% interval" * (row == 0)
        axes.plot(result.threshold_px, row, marker, color=ORANGE, label=label)
    labels = [("…" + name[-29:] if len(name) > 30 else name).encode(errors="replace").decode() for name in results]
    axes.set_yticks(range(len(results)), labels, parse_math=False)
    axes.set_ylim(len(results) - 0.5, -0.5)
    axes.margins(x=0.1)
    _log_pixels(axes)
    legend(axes)
    figure: Plot = axes.figure
    return figure
