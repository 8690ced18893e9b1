"""How many pairs of purely random matches are accepted, for 50 to 5,000 matches in several layouts."""

import argparse

import numpy as np
from common import print_table

from simfitpp_sfm.options import Options
from simfitpp_sfm.scene import Camera, MatchedPair
from simfitpp_sfm.synthetic import CAMERA, RANDOM_LAYOUTS, make_random_pair
from simfitpp_sfm.two_view.verification import verify_pair


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=300, help="for each cell of the table")
    sizes, rows = np.geomspace(50, 5000, parser.parse_args().pairs).astype(int).tolist(), []
    for layout in RANDOM_LAYOUTS:
        accepted = [
            sum(
                verify_pair(
                    MatchedPair(make_random_pair(size, layout, seed), camera, camera, seed), threshold, Options()
                ).reason
                is None
                for seed, size in enumerate(sizes)
            )
            for camera in (CAMERA, Camera.guess(CAMERA.width, CAMERA.height))
            for threshold in (1.0, 4.0)
        ]
        rows.append([layout, *accepted])
    print_table(
        f"Accepted of {len(sizes)}", ["Layout", "Known, 1 px", "Known, 4 px", "Unknown, 1 px", "Unknown, 4 px"], rows
    )


if __name__ == "__main__":
    main()
