"""Figures that can be saved even where pycolmap has broken zlib, as most picture formats need it; see zlib_clash.py."""

import base64
import os
import pickle
import subprocess
import sys
from io import BytesIO, TextIOBase
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..zlib_clash import zlib_is_suspect

_SAVE = """import pickle, sys, matplotlib
settings, figure, arguments, options = pickle.load(sys.stdin.buffer)
matplotlib.rcParams.update(settings)
from matplotlib.backends.backend_agg import FigureCanvasAgg
FigureCanvasAgg(figure).print_figure(sys.stdout.buffer, *arguments, **options)"""
_ENCODE_PNG = """import sys; from PIL import Image
Image.frombytes("RGBA", (int(sys.argv[1]), int(sys.argv[2])), sys.stdin.buffer.read()).save(sys.stdout.buffer, "png")"""
_FAILED = "Cannot save the figure in another process ({}). To save it in this one, import zlib before pycolmap or hloc."
_UNCOMPRESSED = ("raw", "rgba")

BLUE, ORANGE, RED, GREY, PALE, INK = "#2f6fb0", "#d0621b", "#d1263b", "#9aa3ad", "#e3e6ea", "#1d2733"


class Plot(Figure):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        _Canvas(self)

    def png(self, dpi: int) -> bytes:
        """Quicker than `savefig` where zlib is broken, since the other process then has only pixels to encode."""
        buffer = BytesIO()
        if not zlib_is_suspect():
            self.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
            return buffer.getvalue()
        self.savefig(buffer, format="rgba", dpi=dpi)
        width = int(self.get_figwidth() * dpi)
        return _in_child(_ENCODE_PNG, buffer.getvalue(), str(width), str(buffer.tell() // (4 * width)))

    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure without pyplot having set up a back end."""
        return self.png(110)


class _Canvas(FigureCanvasAgg):
    """`savefig` and IPython both end here."""

    def print_figure(self, filename: Any, *arguments: Any, **options: Any) -> Any:
        is_path = isinstance(filename, str | os.PathLike)
        if (
            not zlib_is_suspect()
            or options.get("format") in _UNCOMPRESSED
            or not (is_path or hasattr(filename, "write"))
        ):
            return super().print_figure(filename, *arguments, **options)
        if not options.get("format"):  # as matplotlib chooses it
            suffix = Path(filename).suffix[1:] if is_path else ""
            options["format"] = suffix or self.get_default_filetype()
            filename = f"{os.fspath(filename).rstrip('.')}.{options['format']}" if is_path and not suffix else filename
        settings = {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"}
        try:
            content = _in_child(_SAVE, pickle.dumps((settings, self.figure, arguments, options)))
        except (pickle.PicklingError, AttributeError) as error:  # the user has added a lambda, say
            raise ValueError(_FAILED.format(error)) from error
        if is_path:
            Path(filename).write_bytes(content)
        else:
            filename.write(content.decode() if isinstance(filename, TextIOBase) else content)
        return None


def _in_child(script: str, given: bytes, *arguments: str) -> bytes:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", script, *arguments], input=given, capture_output=True, env=environment)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(_FAILED.format(cause))
    return done.stdout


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
