"""Prints the functions that have to be compiled for runs that between them take every path."""

import sys
from pathlib import Path

from filming import box, film, wander
from numba.core import event
from support import GUESS, with_lookalike, write_database, write_reference

from simfitpp_sfm import verify_database
from simfitpp_sfm.hloc import triangulation
from simfitpp_sfm.synthetic import CAMERA, make_scene, repeats, world

folder, plain = Path(sys.argv[1]), make_scene(images=6, matches=200)
folded, bent = world.capture(repeats.row_of_copies(copies=3)), GUESS._replace(params=(1200.0, 800.0, 600.0, -0.1))
runs = [
    (with_lookalike(plain, "00000.jpg", "00005.jpg"), GUESS, {}),
    (film(wander(8), box(300, (-7, -5, -2), (7, 5, 3)), bent._replace(trusted=True)), GUESS, {}),
    (folded, folded.camera, {}),
    (plain, CAMERA, {"estimator": "poselib-f"}),
    (plain, CAMERA, {"method": "simfit", "estimator": "fast", "model_shift": True}),
]
with event.install_recorder("numba:compile") as compiled:
    for number, (scene, camera, options) in enumerate(runs):
        path = write_database(folder / f"{number}.db", scene, camera)
        for _ in range(2):  # the second finds stored geometries
            verify_database(path, progress=False, **options)
    features, matches, pairs = plain.write_hloc(folder)
    reference = write_reference(plain, folder / "reference")
    triangulation.main(folder / "sfm", reference, folder, pairs, features, matches, progress=False)
print(*{each.data["dispatcher"].py_func.__qualname__ for _, each in compiled.buffer})
