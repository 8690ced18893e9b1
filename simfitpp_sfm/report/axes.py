"""What the plots share."""

import base64
from typing import Any

from .canvas import Plot

BLUE, ORANGE, RED, GREY, PALE, INK = "#2f6fb0", "#d0621b", "#d1263b", "#9aa3ad", "#e3e6ea", "#1d2733"


def data_uri(figure: Plot) -> str:
    return "data:image/png;base64," + base64.b64encode(figure.png(170)).decode()


def new_axes(x_label: str, y_label: str, size: tuple[float, float] = (4.2, 3.0)) -> Any:
    axes = Plot(figsize=size, layout="constrained").subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def legend(axes: Any, **options: Any) -> None:
    axes.legend(
        frameon=False, fontsize=9, ncols=2, loc="lower left", bbox_to_anchor=(-0.03, 0.98), columnspacing=1, **options
    )
