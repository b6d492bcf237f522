"""The rules of docs/architecture.md. `make lint` checks the layers themselves."""

import ast
import inspect
import re
from collections import Counter
from functools import cache

import hkverify
from hkverify.diagnostics.caveat import Code
from tests.support import ROOT


@cache
def imports(package):
    """Pairs of a file and a dotted name that it imports."""
    found = []
    for path in (ROOT / package).rglob("*.py"):
        file = path.relative_to(ROOT).as_posix()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found += [(file, alias.name) for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                found += [(file, f"{node.module}.{alias.name}") for alias in node.names]
    return found


def users(package, *roots):
    return {file for file, name in imports(package) if name.split(".")[0] in roots}


def test_reference_and_the_library_share_no_code():
    assert not users("reference", "hkverify", "reproduce", "numba")
    assert not users("hkverify", "reference", "reproduce")
    assert not users("examples", "reference", "reproduce")  # a user may have a reference.py


@cache
def sources():
    return {path: path.read_text(encoding="utf-8") for path in (ROOT / "hkverify").rglob("*.py")}


def test_no_module_imports_the_packages_root():
    for file, name in imports("hkverify"):
        root, *inner = name.split(".")
        if root == "hkverify":
            assert inner, f"{file} imports the package's root"
            assert inner[0] not in set(hkverify.__all__) - {"__version__"}, f"{file} imports {name}"


def test_tests_mirror_the_folders():
    folders = {path.parent.name for path in (ROOT / "tests" / "hkverify").rglob("test_*.py")}
    assert folders <= {path.parent.name for path in (ROOT / "hkverify").glob("*/__init__.py")}


def test_a_run_does_not_know_the_kinds_of_observable():
    kinds = ("autocorrelation", "correlation", "ensemble", "expectation", "wavefunction")
    modules = tuple(f"hkverify.observables.{kind}." for kind in kinds)
    files = {file for file, name in imports("hkverify/runs") if name.startswith(modules)}
    choosing = {"choices"}
    assert files == {f"hkverify/runs/{name}.py" for name in choosing | {"classical"}}


def test_tables_and_plots_are_made_in_the_output_layer_alone():
    for path, text in sources().items():
        if path.parent.name != "output":
            # Elsewhere they may be named in annotations, and no more.
            running = re.sub(r"if TYPE_CHECKING:.*\n(    .*\n|\n)*", "", text)
            assert not re.search(r"(import|from) (pandas|matplotlib)", running), path


def test_only_the_twin_engines_share_the_names_of_modules():
    paths = [path for path in sources() if path.parent.name != "compiled"]
    names = Counter(path.parent.name if path.stem == "__init__" else path.stem for path in paths)
    assert not [name for name, count in names.items() if count > 1]


def test_options_are_typed():
    text = "\n".join(sources().values())
    assert len(re.findall(r"\bAny\b", text)) < 100
    assert "locals()" not in text
    assert not re.search(r"vars\(\w*\)\.update", text)
    keywords = set(inspect.signature(hkverify.propagate).parameters)
    assert set(inspect.signature(hkverify.audit).parameters) == keywords | {"quantum"}


def test_every_caveat_is_raised_in_diagnostics_and_is_in_the_manual():
    made = {path: re.findall(r"Caveat\(\s*Code\.(\w+)", text) for path, text in sources().items()}
    assert {path.parent.name for path in made if made[path]} == {"diagnostics"}
    codes = set(Code) - {Code.UNRECORDED}
    assert {Code[name] for names in made.values() for name in names} == codes
    manual = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(\w+)` \|", manual, re.MULTILINE)) == codes


def test_public_functions_and_classes_list_their_parameters():
    for name in set(hkverify.__all__) - {"__version__", "Result"}:
        public = getattr(hkverify, name)
        if inspect.isclass(public) and issubclass(public, Exception):
            continue
        documented = inspect.getdoc(public).partition("Parameters\n---")[2]
        for parameter in inspect.signature(public).parameters:
            assert re.search(rf"\b{parameter}\b", documented), f"{name} lacks {parameter}"


def test_reproduce_uses_public_names_only():
    for file, name in imports("reproduce"):
        assert not name.startswith(("hkverify.", "reference._")), file
    for path in (ROOT / "reproduce").rglob("*.py"):
        assert set(re.findall(r"\bhk\.(\w+)", path.read_text(encoding="utf-8"))) <= set(
            hkverify.__all__
        )


def test_the_compiler_stays_in_its_folder():
    files = users("hkverify", "numba", "llvmlite") | users("reproduce", "numba", "llvmlite")
    assert {file.rpartition("/")[0] for file in files} == {"hkverify/engines/compiled"}


def test_every_public_name_is_documented():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert not [name for name in hkverify.__all__ if name not in text]
