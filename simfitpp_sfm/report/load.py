"""Read a saved report back."""

import json
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.folders import as_path
from ..results.findings import COLUMNS, Connections, Mapped, Origin, Positions, Unfolding
from ..results.lenses import LensResult
from ..results.result import PairResult, Result, ViewGraph
from .save import FORMAT, VERSION


def load_report(path: Any) -> Result:
    """The result that a report was saved from, given its folder or its report.json."""
    path = as_path(path, "report")
    if path.is_dir() or path.name == "report.html":
        path = (path if path.is_dir() else path.parent) / "report.json"
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the report {path}: {error.strerror}. Write one with --report DIR.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not whole JSON ({error}); pass a report's folder or its report.json.") from error
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"{path} is not a simfitpp-sfm report; write one with --report DIR.")
    if data.get("format_version") != VERSION:
        raise InputError(
            f"{path} has format version {data.get('format_version')}, not {VERSION}; upgrade simfitpp-sfm."
        )
    try:
        result = _from_json(data)
        result.summary()  # touches every field, so that damage shows here
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(f"The report {path} is damaged ({error!r}); write it again.") from error
    return result


def _from_json(data: dict[str, Any]) -> Result:
    """The keys that are read with `get` are optional in version 1."""
    images, graph = tuple(data["images"]), data["view_graph"]
    rows = zip(*(data["pairs"][name] for name in COLUMNS), strict=True)
    if graph:
        place = {name: index for index, name in enumerate(images)}
        weak = tuple(place[name] for name in graph["weak_images"])
        components = tuple(map(tuple, data["components"]))
        unlikely = None if (names := graph.get("unlikely_images")) is None else tuple(place[name] for name in names)
        forecast = tuple(graph["problems"]), unlikely, graph.get("moves_forward", False)
        limits = graph.get("camera_limits", {})
        graph = ViewGraph(
            components,
            weak,
            graph["seed_pairs"],
            graph["can_map"],
            *forecast,
            limits,
            graph.get("wrong_mounting", False),
        )
    if mapped := data.get("mapped"):
        mapped = Mapped.from_dict(mapped)
    if origin := data.get("origin"):
        origin = Origin(
            **origin | {key: tuple(origin.get(key, ())) for key in ("input_flags", "first_pair_ids", "overrule_flags")}
        )
    if unfolding := data.get("unfolding"):
        unfolding = Unfolding.from_dict(unfolding)
    if positions := data.get("positions"):
        positions = Positions(**positions | {"wrong_images": tuple(positions["wrong_images"])})
    return Result(
        threshold_px=data["threshold_px"],
        sigma_px=data["sigma_px"],
        source=data["source"],
        interval_px=data["interval_px"] and tuple(data["interval_px"]),
        bounds_px=tuple(data["bounds_px"]),
        rounding_px=data["rounding_px"],
        warnings=tuple(data["warnings"]),
        options=data["options"],
        versions=data["versions"],
        images=images,
        pairs=tuple(PairResult(images[first], images[second], *rest) for first, second, *rest in rows),
        residual_counts=tuple(data["residual_counts"]),
        view_graph=graph,
        replaced=data["num_replaced"],
        resumed=data["num_resumed"],
        repeated_pairs=data["num_repeated_pairs"],
        self_pairs=data["num_self_pairs"],
        database=data["database"] and Path(data["database"]),
        inlier_bound_px=data.get("inlier_bound_px"),
        unfolding=unfolding,
        lenses=tuple(map(LensResult.from_dict, data.get("lenses", ()))),
        before=Connections(**data["before"]) if data.get("before") else None,
        mapped=mapped,
        origin=origin,
        positions=positions,
        view=data.get("view"),
    )
