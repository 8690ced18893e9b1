"""Verify a COLMAP database's matches into a copy, and print the `colmap mapper` command to run next."""

import argparse
import shlex
from pathlib import Path

from simfitpp_sfm import InputError, verify_database


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("database", type=Path, help="with keypoints and raw matches; it is left as it is")
    parser.add_argument("images", type=Path, help="the photographs, for the mapper")
    parser.add_argument("output", type=Path, help="a folder for the verified copy, the report and the model")
    args = parser.parse_args()
    verified, sparse = args.output / "database.db", args.output / "sparse"

    sparse.mkdir(parents=True, exist_ok=True)
    try:
        result = verify_database(args.database, output=verified, report=args.output / "report")
    except InputError as error:
        parser.exit(2, f"{error}\n")
    print(result.summary())
    command = ["colmap", "mapper", "--database_path", verified, "--image_path", args.images, "--output_path", sparse]
    print(f"\nNext: {shlex.join(map(str, command))}")


if __name__ == "__main__":
    main()
