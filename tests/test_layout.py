"""The rules of docs/architecture.md that can be read off the imports."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from support import ROOT

PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "simfitpp_sfm").rglob("*.py")
}
ESTIMATING = [
    *("geometry", "calibration", "threshold", "two_view", "view_graph"),
    *("coarse_sfm", "disambiguation", "diagnostics", "kernels"),
]
FILES_AND_PROGRESS = [
    *("pathlib", "os", "io", "glob", "shutil", "tempfile", "subprocess"),
    *("h5py", "sqlite3", "json", "csv", "pickle", "PIL", "tqdm", "dask", "distributed"),
]
EXEMPT = {
    # It stores compiled code, and estimates nothing.
    "simfitpp_sfm.kernels.jit.cache": {"os", "pathlib", "pickle", "shutil", "tempfile"},
    # A public function checks its arguments. Those checks read no file, which a test below holds.
    "simfitpp_sfm.threshold.one_pair": {"simfitpp_sfm.io.checks"},
}


def imports(module):
    """All that a module imports, also inside functions."""
    package = ".".join(PATHS[module].relative_to(ROOT).parts[:-1])
    found = set()
    for node in ast.walk(ast.parse(PATHS[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            found |= {name if (name := f"{source}.{alias.name}") in PATHS else source for alias in node.names}
    return found


def test_no_import_cycles():
    graph = {module: imports(module) & PATHS.keys() for module in PATHS}
    assert len(list(TopologicalSorter(graph).static_order())) == len(PATHS)


def ours(*names):
    return [f"simfitpp_sfm.{name}" for name in names]


def is_within(module, packages):
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


def forbidden_imports(package, forbidden):
    modules = [module for module in PATHS if is_within(module, ours(package))]
    assert modules, f"There is no {package}."
    return [
        (module, name)
        for module in modules
        for name in sorted(imports(module) - EXEMPT.get(module, set()))
        if is_within(name, forbidden)
    ]


@pytest.mark.parametrize("package", [*ESTIMATING, "step", "scene", "pipeline", "io.checks"])
def test_estimating_code_knows_no_path_file_format_or_progress_bar(package):
    outer = ours("io", "execution", "report", "cli", "hloc", "mapping", "api", "build", "settings")
    assert forbidden_imports(package, FILES_AND_PROGRESS + outer) == []


def test_the_report_sees_no_estimating_package_and_no_scene():
    data = ours("scene", "step", "pipeline", "results.collect", "io.colmap", "io.hdf5", "io.scenes")
    assert forbidden_imports("report", [*ours(*ESTIMATING), *data, "numba", "poselib", "pycolmap"]) == []


def test_reading_and_writing_know_no_statistics():
    """They do use the geometry table, camera models, and the kernels that sort matches."""
    allowed = {"geometry", "two_view", "kernels"}
    assert forbidden_imports("io", ours(*(set(ESTIMATING) - allowed), "kernels.two_view", "kernels.threshold")) == []


def test_no_file_name_occurs_twice():
    names = Counter(path.name for path in PATHS.values() if path.name != "__init__.py")
    assert [name for name, number in names.items() if number > 1] == []
