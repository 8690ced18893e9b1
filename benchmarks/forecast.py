"""How often the forecast is right: the images that it expects to register, against the mappers' largest models.

It hits if it is right about whether all images register, and otherwise within a tenth of the scene's images.
"""

import tempfile
from pathlib import Path
from typing import Any

from common import applies, find_scenes, load_judge, print_table, scene_parser
from scoring import Run

from simfitpp_sfm import verify_database

MAPPERS = "incremental", "global"


def foreseen(judge: Any, scene: Path, intrinsics: str) -> tuple[int, dict[str, int]]:
    """The number of images, and those for each mapper. The global one is expected to place all that are connected."""
    with tempfile.TemporaryDirectory() as folder:
        judge.prepare(scene, database := Path(folder, "database.db"), intrinsics)
        result = verify_database(database, progress=False)
    graph, images = result.view_graph, len(result.images)
    assert graph is not None
    expected = images - len(graph.unlikely_images or ()), len(graph.components[0])
    return images, {mapper: number * graph.can_map for mapper, number in zip(MAPPERS, expected, strict=True)}


def main() -> None:
    parser = scene_parser(__doc__)
    parser.add_argument("--cache", type=Path, help="as in quality.py")
    args = parser.parse_args()
    judge, hits, rows = load_judge(args), {mapper: list[bool]() for mapper in MAPPERS}, []
    for scene in find_scenes(args):
        for intrinsics in (each for each in args.intrinsics if applies(scene, each)):
            images, expected = foreseen(judge, scene, intrinsics)
            for mapper, number in expected.items():
                found = Run("ours", scene, intrinsics, mapper, seed=0).scores(judge, args.cache)["registered"]
                hits[mapper].append((number == images) == (found == images) and abs(number - found) <= images / 10)
                if min(number, found) < images:
                    rows.append([scene.name, intrinsics, mapper, images, number, found, hits[mapper][-1]])
    print_table("Hits", ["Mapper", "Hits", "Runs"], ([mapper, sum(each), len(each)] for mapper, each in hits.items()))
    header = ["Scene", "Intrinsics", "Mapper", "Images", "Foreseen", "Registered", "Hit"]
    print_table("Runs that leave images out, or were expected to", header, rows)


if __name__ == "__main__":
    main()
