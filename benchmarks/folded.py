"""The README's picture: one scene from above, after stock verification and the mapper, and after `reconstruct`."""

import argparse
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import load_judge
from matplotlib.figure import Figure

import simfitpp_sfm

# isort: split
import pycolmap  # after simfitpp_sfm, or it breaks the saving of pictures


def from_above(model: Any) -> tuple[Any, Any]:
    """The points and the cameras' centres, in the plane that the cameras move in."""
    images = sorted(model.images.values(), key=lambda image: image.name)
    points = np.array([point.xyz for point in model.points3D.values()])
    centres = np.array([image.projection_center() for image in images])
    middle = np.median(points, axis=0)
    axes = np.linalg.svd(centres - centres.mean(axis=0))[2][:2]
    unit = np.median(np.linalg.norm(np.diff(centres, axis=0), axis=1))  # the usual step between two photographs
    return (points - middle) @ axes.T / unit, (centres - middle) @ axes.T / unit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path, help="with the images named in the order of capture")
    parser.add_argument("figure", type=Path)
    args = parser.parse_args()
    judge = load_judge(argparse.Namespace(judge=None, scenes=[args.scene.parent]))
    with tempfile.TemporaryDirectory() as folder:
        judge.prepare(args.scene, raw := Path(folder, "raw.db"), "shared")
        judge.stock(args.scene, stock := shutil.copyfile(raw, raw.with_name("stock.db")))
        models = pycolmap.incremental_mapping(stock, folder, folder, {"random_seed": 0, "extract_colors": False})
        views = {
            "COLMAP's verification and mapper": from_above(max(models.values(), key=lambda m: m.num_reg_images())),
            "simfitpp-sfm reconstruct": from_above(simfitpp_sfm.reconstruct(database=raw, output=folder).model),
        }
    figure = Figure(figsize=(8, 4), layout="constrained")
    reach = 1.15 * max(np.abs(centres).max() for _, centres in views.values())
    for axes, (title, (points, centres)) in zip(figure.subplots(1, 2), views.items(), strict=True):
        axes.scatter(*points.T, 3, "#2f6fb0", linewidths=0)
        axes.plot(*centres.T, color="#d0621b", marker="^", markersize=5, linewidth=1)
        axes.set(title=title, xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xticks=[], yticks=[])
    figure.savefig(args.figure, dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()
