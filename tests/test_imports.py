"""The house rules for imports. Ruff's SLF rule guards private attributes."""

import ast
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(top.parent).with_suffix("").parts): path
    for top in (ROOT / "streamconn", ROOT / "replay/streamconn_replay")
    for path in top.rglob("*.py")
}
PACKAGES = sorted(name.removesuffix(".__init__") for name in SOURCES if name.endswith(".__init__"))
# Each part may import only those before it.
ORDER = (
    "support spikes settings results detection correlograms inference measures analysis analyzer wire recordings "
    "report service study streamconn_replay cli"
)


def imports(path):
    """Each imported name in full, wherever in the file it is imported."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def own_imports():
    return [(user, name) for user, path in SOURCES.items() for name in imports(path) if name.startswith("streamconn")]


def test_nobody_reaches_into_another_package():
    trespasses = []
    for user, name in own_imports():
        parts = name.split(".")
        private = [k for k, part in enumerate(parts) if part.startswith("_") and not part.endswith("__")]
        if private and (len(private) > 1 or not user.startswith(".".join(parts[: private[0]]) + ".")):
            trespasses.append((user, name))
    assert not trespasses


def test_imports_point_one_way():
    def rank(name):
        return next((k for k, part in enumerate(ORDER.split()) if part in name.split(".")[:2]), None)

    ranked = [(user, name) for user, name in own_imports() if None not in (rank(user), rank(name))]
    assert len(ranked) > 300
    assert not [(user, name) for user, name in ranked if rank(name) > rank(user)]


def test_no_modules_import_each_other_in_a_circle():
    needs = {user: set() for user in SOURCES}
    for user, name in own_imports():
        needs[user] |= {name, name.rpartition(".")[0]} & SOURCES.keys()
    assert len([*TopologicalSorter(needs).static_order()]) == len(SOURCES)


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_says_its_job_and_has_all_that_it_lists(package):
    door = import_module(package)
    assert door.__doc__ and door.__all__
    assert all(hasattr(door, name) for name in door.__all__)


def test_tests_do_not_import_benchmarks():
    assert not [path for path in (ROOT / "tests").rglob("*.py") for name in imports(path) if "benchmarks" in name]
