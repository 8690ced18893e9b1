"""The report's plots. They use no pyplot, so they need no display and leave a notebook's state alone."""

import base64
import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ..findings import Findings
from .canvas import Plot

BLUE, ORANGE, GREY, INK = "#2f6fb0", "#d0621b", "#9aa3ad", "#1d2733"
MOST_CHORDS = 3000  # the strongest pairs; more would only darken the picture
MOST_CELLS = 250  # along each side of the pair matrix


def data_uri(figure: Plot) -> str:
    return "data:image/png;base64," + base64.b64encode(figure.png(170)).decode()


def _axes(x_label: str, y_label: str, size: tuple[float, float] = (4.2, 3.0)) -> Any:
    axes = Plot(figsize=size, layout="constrained").subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _log_pixels(axes: Any) -> None:
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    steps = (1, 2, 5) if high / low > 5 else (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def _legend(axes: Any) -> None:
    axes.legend(frameon=False, fontsize=9, ncols=2, loc="lower left", bbox_to_anchor=(-0.03, 0.98), columnspacing=1)


def _thresholds(result: Findings, taught: Any) -> Any:
    axes, logs = _axes("Pair's threshold (px, log axis)", "Pairs"), np.log(taught)
    edges = np.exp(np.linspace(logs.min() - 0.25, logs.max() + 0.25, min(12 + len(taught) // 8, 45)))
    axes.hist(taught, edges, color=BLUE, alpha=0.8)
    axes.axvline(math.exp(logs.mean()), color=ORANGE, label=f"Geometric mean {math.exp(logs.mean()):.3g} px")
    if result.interval_px:
        axes.axvspan(*result.interval_px, color=ORANGE, alpha=0.2, linewidth=0, label="95% interval")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    _log_pixels(axes)
    _legend(axes)
    return axes


def _convergence(result: Findings, taught: Any) -> Any:
    axes, number = _axes("Pairs that taught, in the order drawn", "Threshold (px)"), np.arange(1, len(taught) + 1)
    shown = slice(None, None, len(taught) // 2000 + 1)
    axes.plot(number[shown], taught[shown], ".", color=BLUE, alpha=0.45, label="One pair")
    axes.plot(number, np.exp(np.cumsum(np.log(taught)) / number), color=ORANGE, label="Running mean")
    axes.set_ylim(0, 1.1 * max(np.percentile(taught, 99), result.threshold_px))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    _legend(axes)
    return axes


def _residuals(result: Findings) -> Any:
    """In units of each pair's own sigma, so that pairs with different noise can share one curve."""
    counts, top = np.array(result.residual_counts), (result.threshold_px / result.sigma_px)
    edges = np.linspace(0, top, len(counts) + 1)
    expected = np.diff([NormalDist().cdf(edge) for edge in edges])
    axes, widths = _axes("Squared Sampson residual / σ²", "Density (log axis)"), np.diff(edges**2)
    axes.stairs(counts / counts.sum() / widths, edges**2, fill=True, color=BLUE, alpha=0.8, label="Residuals")
    axes.plot(
        (edges[1:] ** 2 + edges[:-1] ** 2) / 2,
        expected / expected.sum() / widths,
        color=ORANGE,
        label="Truncated χ²(1)",
    )
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    _legend(axes)
    return axes


def _used_pairs(result: Findings) -> Any:
    """Rows of image 1, image 2 and inliers."""
    place = {name: index for index, name in enumerate(result.images)}
    return np.array([(place[p.image1], place[p.image2], p.inliers) for p in result.pairs if p.used], int).reshape(-1, 3)


def _view_graph(result: Findings, components: tuple[tuple[int, ...], ...], weak: tuple[int, ...]) -> Any:
    axes, images = _axes("", "", (4.2, 4.0)), len(result.images)
    gap, angle, at = max(images / 40, 1) * (1 < len(components) < 20), np.zeros(images), 0.0
    for component in components:
        angle[list(component)], at = at + np.arange(len(component)), at + len(component) + gap
    points = np.column_stack([np.sin(2 * np.pi * angle / at), np.cos(2 * np.pi * angle / at)])
    pairs = _used_pairs(result)
    pairs = pairs[np.argsort(pairs[:, 2], kind="stable")[-MOST_CHORDS:]]
    if len(pairs):
        ends, t = points[pairs[:, :2]][:, :, None], np.linspace(0, 1, 16)[:, None]
        chords = (1 - t) ** 2 * ends[:, 0] + 2 * t * (1 - t) * 0.33 * ends.sum(axis=1) + t**2 * ends[:, 1]
        widths = 0.3 + 1.7 * pairs[:, 2] / pairs[:, 2].max()
        axes.add_collection(
            LineCollection(list(chords), linewidths=widths, colors=BLUE, alpha=0.5 if len(pairs) < 300 else 0.15)
        )
    size, apart = min(max(2500 / images, 3), 45), [image for part in components[1:] for image in part]
    if joined := list(components[0]):
        axes.scatter(*points[joined].T, size, INK, zorder=2, label="Largest component")
    if apart:
        axes.scatter(*points[apart].T, size, GREY, zorder=2, label="Outside it")
    if weak:
        axes.scatter(*points[list(weak)].T, 2.5 * size, "none", edgecolors=ORANGE, zorder=3, label="Under two pairs")
    axes.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect="equal")
    axes.set_axis_off()
    _legend(axes)
    return axes


def _pair_matrix(result: Findings) -> Any:
    axes, images = _axes("Image, in name order", "Image, in name order", (4.2, 4.0)), len(result.images)
    pairs, cells = _used_pairs(result), min(images, MOST_CELLS)
    grid = np.zeros((cells, cells))
    np.maximum.at(grid, (pairs[:, 0] * cells // images, pairs[:, 1] * cells // images), pairs[:, 2])
    grid = np.ma.masked_equal(np.maximum(grid, grid.T), 0)
    picture = axes.imshow(grid, "viridis_r", "log", extent=(0, images, images, 0), interpolation="nearest")
    bar = axes.figure.colorbar(picture, location="top", label="Inliers", aspect=30, shrink=0.8, format="{x:.0f}")
    bar.set_ticks(np.unique(np.geomspace(grid.min(), grid.max(), 4).round()))
    bar.minorticks_off()
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    return axes


def figures(result: Findings) -> dict[str, Plot]:
    plots, taught = dict[str, Any](), np.array(result.taught_px)
    if len(taught):
        plots |= {"thresholds": _thresholds(result, taught), "convergence": _convergence(result, taught)}
    if any(result.residual_counts):
        plots["residuals"] = _residuals(result)
    if graph := result.view_graph:
        plots["view_graph"] = _view_graph(result, graph.components, graph.weak_images)
        if any(pair.used for pair in result.pairs):
            plots["pair_matrix"] = _pair_matrix(result)
    return {name: axes.figure for name, axes in plots.items()}


def side_by_side(results: Mapping[str, Findings]) -> Plot:
    axes = _axes("Threshold (px, log axis)", "", (6.4, 1.3 + 0.4 * len(results)))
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
    _legend(axes)
    figure: Plot = axes.figure
    return figure
