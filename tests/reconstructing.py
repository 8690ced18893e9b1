"""Run the pipeline up to the coarse reconstruction, and compare one with the truth."""

from dataclasses import replace

import numpy as np
from support import write_database

from simfitpp_sfm import pipeline
from simfitpp_sfm.execution.progress import Progress
from simfitpp_sfm.execution.work import Work, open_pool
from simfitpp_sfm.geometry.poses import angle_between, unit
from simfitpp_sfm.io import scenes
from simfitpp_sfm.io.colmap.database import open_database
from simfitpp_sfm.io.notes import InputNotes
from simfitpp_sfm.settings import Settings
from simfitpp_sfm.step import Plan


def before_arranging(path, use, **options):
    """Call `use` with the state that `disambiguate` gets for this database, and return what it returns."""
    settings = Settings.from_keywords(dict(progress=False, **options))
    steps = pipeline.VERIFICATION_STEPS[: pipeline.VERIFICATION_STEPS.index(pipeline.disambiguate)]
    with open_database(path, write=False) as tables, open_pool(settings.options) as pool:
        scene = scenes.database_scene(tables, None, InputNotes(), settings.replace)
        pairs, work = list(scene.num_matches), Work(pool, scene.num_matches, Progress(shown=False))
        return use(pipeline.run_steps(steps, scene, Plan(pairs, pairs), settings.options, work))


def coarse_reconstruction(scene, folder, camera=None, **options):
    path = write_database(folder / "d.db", scene, camera or scene.camera)
    return before_arranging(path, lambda state: pipeline.disambiguate(state).get("coarse"), **options)


def errors_deg(model, cam_from_world):
    """Of the rotation and of the baseline between each two images, whichever is larger."""
    truth = np.array([cam_from_world[name] for name in sorted(cam_from_world)])
    first, second = np.triu_indices(len(truth), 1)

    def relative(rotations, centres):
        baselines = np.einsum("nij,nj->ni", rotations[second], centres[first] - centres[second])
        return rotations[second] @ rotations[first].swapaxes(1, 2), unit(baselines)

    ours = relative(model.rotations, model.centres)
    true = relative(truth[:, :, :3], -np.einsum("nji,nj->ni", truth[:, :, :3], truth[:, :, 3]))
    directions = np.arccos(np.clip((ours[1] * true[1]).sum(axis=1), -1, 1))
    return np.degrees(np.maximum(angle_between(ours[0], true[0]), directions))


def joined(scene, other, prefix="z"):
    """Two scenes that no pair links."""
    return replace(
        scene,
        keypoints=scene.keypoints | {prefix + name: each for name, each in other.keypoints.items()},
        matches=scene.matches | {(prefix + a, prefix + b): each for (a, b), each in other.matches.items()},
    )


def overlaid(scene, other):
    """The same images with the keypoints and matches of both scenes. Those of `other` come last."""
    keypoints = {name: np.vstack([each, other.keypoints[name]]) for name, each in scene.keypoints.items()}
    matches = dict(scene.matches)
    for (a, b), each in other.matches.items():
        moved = each + (len(scene.keypoints[a]), len(scene.keypoints[b]))
        matches[a, b] = np.vstack([matches.get((a, b), moved[:0]), moved])
    return replace(scene, keypoints=keypoints, matches=matches)


def worst_rotation_deg(model, scene):
    """Of the relative rotations in a COLMAP model."""
    images = list(model.images.values())
    turns = np.array(
        [each.cam_from_world().rotation.matrix().T @ scene.cam_from_world[each.name][:, :3] for each in images]
    )
    return np.degrees(angle_between(turns[:, None], turns).max())
