"""Photographs -> hloc features and matches -> our verification -> a model. Needs hloc."""

import argparse
from pathlib import Path

from hloc import extract_features, match_features, pairs_from_exhaustive

from simfitpp_sfm import InputError
from simfitpp_sfm.hloc import reconstruction  # instead of: from hloc import reconstruction


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path, help="a folder of photographs")
    parser.add_argument("output", type=Path)
    parser.add_argument("--extractor", default="sift", choices=list(extract_features.confs))
    parser.add_argument("--matcher", default="NN-ratio", choices=list(match_features.confs))
    args = parser.parse_args()
    pairs, matches = args.output / "pairs.txt", args.output / "matches.h5"

    features = extract_features.main(extract_features.confs[args.extractor], args.images, args.output)
    pairs_from_exhaustive.main(pairs, features=features)
    match_features.main(match_features.confs[args.matcher], pairs, features=features, matches=matches)
    try:
        model = reconstruction.main(
            args.output / "sfm", args.images, pairs, features, matches, report=args.output / "report"
        )
    except InputError as error:
        parser.exit(2, f"{error}\n")
    if model is None:
        parser.exit(1, f"No model; see {args.output / 'report' / 'report.html'}.\n")
    print(model.summary())


if __name__ == "__main__":
    main()
