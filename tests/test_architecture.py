"""Who may import whom."""

import ast
import re

import hkverify
from tests.support import ROOT


def imports(package):
    """Pairs of a file and a dotted name that it imports."""
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            file = path.relative_to(ROOT).as_posix()
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                yield from ((file, f"{node.module}.{alias.name}") for alias in node.names)


def users(package, *roots):
    return {file for file, name in imports(package) if name.split(".")[0] in roots}


def test_reference_and_the_library_share_no_code():
    assert not users("reference", "hkverify", "reproduce", "numba")
    assert users("hkverify", "reference", "reproduce") == {"hkverify/accuracy/solver.py"}


#: From the bottom up. A module imports from its own layer and from those before it.
LAYERS = [
    *("_version", "errors", "machine", "checks", "units"),
    *("model", "sampling", "engines", "observables", "runs", "accuracy", "files", "cli"),
    *("__init__", "__main__"),
]


def test_each_layer_imports_only_from_those_below():
    found = {path.stem for path in (ROOT / "hkverify").glob("*.py")}
    found |= {path.parent.name for path in (ROOT / "hkverify").glob("*/__init__.py")}
    assert found == set(LAYERS)
    for file, name in imports("hkverify"):
        root, *inner = name.split(".")
        if root == "hkverify":
            assert inner, f"{file} imports the package's root"
            own = file.split("/")[1].removesuffix(".py")
            assert LAYERS.index(inner[0]) <= LAYERS.index(own), f"{file} imports {name}"


def test_tests_mirror_the_folders():
    folders = {path.parent.name for path in (ROOT / "tests" / "hkverify").rglob("test_*.py")}
    assert folders <= set(LAYERS)


def test_only_those_who_build_an_observable_know_its_kind():
    kinds = tuple(f"hkverify.observables.{x}." for x in ("autocorrelation", "ensemble"))
    kinds += ("hkverify.observables.wavefunction.Wavefunction",)
    files = {file for file, name in imports("hkverify") if name.startswith(kinds)}
    files = {file for file in files if not file.startswith("hkverify/observables/")}
    builders = "__init__", "files/schema", "accuracy/parts", "runs/thawed"
    assert files == {f"hkverify/{name}.py" for name in builders}


def test_reproduce_uses_public_names_only():
    for file, name in imports("reproduce"):
        assert not name.startswith(("hkverify.", "reference._")), file
    for path in (ROOT / "reproduce").rglob("*.py"):
        assert set(re.findall(r"\bhk\.(\w+)", path.read_text(encoding="utf-8"))) <= set(
            hkverify.__all__
        )


def test_numba_stays_in_its_folder():
    files = users("hkverify", "numba", "llvmlite") | users("reproduce", "numba", "llvmlite")
    assert {file.rpartition("/")[0] for file in files} == {"hkverify/engines/compiled"}


def test_every_public_name_is_documented():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert not [name for name in hkverify.__all__ if name not in text]
