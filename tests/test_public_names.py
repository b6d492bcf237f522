"""docs/api.md lists the public names as the code has them. The reference follows that page."""

import ast
import cmath
import importlib
import inspect
import re

import pytest

import hkverify as hk
from docs.site import public_names
from tests.support import ROOT

ENTRIES = public_names.entries()
TEXT = public_names.PAGE.read_text(encoding="utf-8")
KEYWORDS = {
    keyword
    for cell in re.findall(r"^\|(.*?)\|", TEXT.split("| Keyword |")[1].split("\n\n")[0], re.M)
    for keyword in re.findall(r"`(\w+)`", cell)
}
#: The module of each class. No two classes share a name.
MODULES = {
    name: ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in (ROOT / "hkverify").rglob("*.py")
    for name in re.findall(r"^class (\w+)", path.read_text(encoding="utf-8"), re.M)
}


def find(name):
    if name in hk.__all__:
        return getattr(hk, name)
    return getattr(importlib.import_module(MODULES[name]), name)


def each(entries):
    return pytest.mark.parametrize("entry", entries, ids=lambda x: f"{x.owner}.{x.member}")


def parameters(entry):
    function = find(entry.owner)
    if entry.member:
        function = getattr(function, entry.member)
    return {k: x for k, x in inspect.signature(function).parameters.items() if k != "self"}


def test_the_names_are_those_of_the_package():
    headings = set(re.findall(r"^### `(\w+)`", TEXT, re.M))
    names = {entry.owner for entry in ENTRIES}
    assert names >= set(hk.__all__)
    assert names - headings <= set(hk.__all__)


@each([x for x in ENTRIES if x.parameters is not None])
def test_a_signature_is_that_of_the_code(entry):
    shown = entry.parameters.split(", ") if entry.parameters else []
    names = []
    for place, item in enumerate(shown):
        if item in ("*", "..."):
            continue
        name, _, default = item.lstrip("*").partition("=")
        names.append(name)
        true = parameters(entry)[name]
        assert (true.kind == true.KEYWORD_ONLY) == ("*" in shown[:place]), name
        if default:
            assert true.default == ast.literal_eval(default), name
        elif name != "gamma":  # it must be given, but follows a parameter with a default
            assert true.default is true.empty, name
    assert names == [name for name in parameters(entry) if name in names]
    rest = set(parameters(entry)) - set(names)
    assert rest <= (KEYWORDS | {"potential", "state", "keywords"} if "..." in shown else set())


def test_the_dots_stand_for_what_the_page_says():
    taken = {x.owner: set(parameters(x)) for x in ENTRIES if "..." in (x.parameters or "")}
    assert set(taken) == {"propagate", "audit", "run", "levels"}
    assert taken["propagate"] == KEYWORDS | {"potential", "state"}
    assert taken["propagate"] <= taken["audit"]
    sentence = re.search(r"`levels`\s+takes (.*?)\.", TEXT, re.DOTALL)[1]
    assert taken["levels"] & KEYWORDS == {"mass", "hbar", *re.findall(r"`(\w+)`", sentence)}


@each([x for x in ENTRIES if x.member and x.parameters is None])
def test_a_field_exists_and_is_in_the_docstring(entry):
    kind = find(entry.owner)
    if entry.owner == "Gaussian":  # its fields are not declared
        kind = hk.Gaussian(q=0.0, gamma=1.0)
    assert hasattr(kind, entry.member) or entry.member in kind.__dataclass_fields__


@each([x for x in ENTRIES if x.parameters is not None])
def test_a_docstring_lists_the_parameters_and_no_others(entry):
    owner = find(entry.owner)
    docstring = inspect.getdoc(getattr(owner, entry.member) if entry.member else owner)
    section = docstring.partition("Parameters\n----------\n")[2].split("\n\n")[0]
    terms = [line.partition(" : ")[0] for line in section.splitlines() if line[0] != " "]
    listed = [name.lstrip("*") for term in terms for name in term.split(", ")]
    assert sorted(listed) == sorted(parameters(entry))


def test_whatever_a_user_gets_back_is_on_the_page():
    listed = {entry.owner for entry in ENTRIES}
    for entry in ENTRIES:
        function = find(entry.owner)
        if entry.member:
            function = getattr(function, entry.member, None)
        if inspect.isfunction(function) or inspect.ismethod(function):
            returned = function.__annotations__["return"]
            name = getattr(returned, "__name__", returned)  # a class, or already its name
            assert name not in MODULES or name in listed, entry
    for estimate in find("Estimate").__subclasses__():
        assert estimate.__name__ in listed or not estimate.__module__.startswith("hkverify.")


def test_the_example_gives_the_oscillators_autocorrelation(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", TEXT, re.DOTALL)
    exec(code, {})
    time, value, error = map(complex, capsys.readouterr().out.split())
    turn = cmath.exp(-1j * time)
    exact = cmath.exp(-0.5j * time + (turn - 1) / 2)  # a coherent state with half a quantum
    # Five standard errors: a false alarm once in a million, at the most.
    assert abs(value - exact) < 5 * error.real
