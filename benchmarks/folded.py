"""The README's picture: a generated street with four equal objects, mapped after stock verification and after ours."""

import argparse
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import simfitpp_sfm
from simfitpp_sfm.synthetic import repeats, world

# isort: split
import pycolmap  # after simfitpp_sfm, or it breaks the saving of pictures

STOCK = {"ransac": {"max_num_trials": 20000, "min_inlier_ratio": 0.1, "random_seed": 0}}  # as hloc calls it


def mapped(database: Path) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        options = dict(random_seed=0, num_threads=1, extract_colors=False)
        models = pycolmap.incremental_mapping(str(database), folder, folder, options)
    return max(models.values(), key=lambda model: model.num_reg_images())


def aligned(model: Any, scene: world.WorldScene, truth: Any) -> tuple[Any, Any]:
    """The points and the cameras' centres, moved so that what the middle image sees lies where it should."""
    image = model.find_image_with_name(list(scene.cam_from_world)[len(scene.cam_from_world) // 2])
    seen = image.get_observation_point2D_idxs()
    found = np.array([model.points3D[image.points2D[index].point3D_id].xyz for index in seen])
    model.transform(pycolmap.estimate_sim3d(found, truth[scene.point_ids[image.name][seen]]))
    centres = [image.projection_center() for image in model.images.values() if image.has_pose]
    return np.array([point.xyz for point in model.points3D.values()]), np.array(centres)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", type=Path)
    args, street = parser.parse_args(), repeats.row_of_copies(copies=4)
    scene, truth = world.capture(street), np.concatenate([part.positions for part in street.parts])
    views = {"The scene, from above": (truth, np.array([-pose[:, 3] @ pose[:, :3] for pose in street.cam_from_world]))}
    pycolmap.logging.minloglevel = 2
    with tempfile.TemporaryDirectory() as folder:
        (features, matches, pairs), ours = scene.write_hloc(Path(folder)), Path(folder, "ours.db")
        camera: dict[str, Any] = {"camera_model": scene.camera.model, "camera_params": scene.camera.params}
        simfitpp_sfm.verify_matches(features, matches, ours, progress=False, **camera)
        stock = shutil.copyfile(ours, ours.with_name("stock.db"))
        with pycolmap.Database.open(str(stock)) as database:
            database.clear_two_view_geometries()
        pycolmap.verify_matches(str(stock), str(pairs), STOCK)
        for title, path in (("After stock verification", stock), ("After ours", ours)):
            views[title] = aligned(mapped(path), scene, truth)
    figure = Figure(figsize=(12, 1.85), layout="constrained")
    for axes, (title, (points, centres)) in zip(figure.subplots(1, 3), views.items(), strict=True):
        axes.scatter(*points[:, :2].T, 2, "#2f6fb0", linewidths=0)
        axes.scatter(*centres[:, :2].T, 30, "#d0621b", marker="^", linewidths=0)
        axes.set(title=title, xlim=(-5, 14), ylim=(-4.5, 2.5), aspect="equal", xticks=[], yticks=[])
    figure.savefig(args.figure, dpi=120, metadata={"Software": None})


if __name__ == "__main__":
    main()
