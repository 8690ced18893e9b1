"""The rules of docs/architecture.md that can be read off the imports."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from support import ROOT

PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "simfitpp_sfm").rglob("*.py")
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


@pytest.mark.parametrize("package", ["kernels", "lens", "threshold", "two_view", "view_graph"])
def test_the_numerical_core_sees_no_file(package):
    modules = {module for module in PATHS if module.startswith(f"simfitpp_sfm.{package}")}
    used = {
        name for module in modules - {"simfitpp_sfm.kernels.jit.cache"} for name in imports(module)
    }  # it computes nothing
    assert "numpy" in used
    assert not used & {"pathlib", "os", "h5py", "sqlite3"}
    assert not [name for name in used if name.startswith(("simfitpp_sfm.io.colmap", "simfitpp_sfm.io.hdf5"))]
