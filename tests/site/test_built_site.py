"""The site that `make docs` built, and that a fault in a page stops it. Run by `make test-site`."""

import re
import shutil
import subprocess
import sys
from urllib.parse import unquote, urlsplit

import pytest

import hkverify as hk
from docs.site import public_names
from tests.support import ROOT

SITE = ROOT / "site"


def read(page):
    return (SITE / page).read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def pages():
    # Only a server shows 404.html, whose links start at the server's root.
    found = {page: read(page) for page in SITE.rglob("*.html") if page.name != "404.html"}
    assert len(found) > len(list((ROOT / "docs").glob("*.md")))
    return found


def test_the_readme_is_the_home_page():
    headings = re.findall(r"^## (.*)", (ROOT / "README.md").read_text(encoding="utf-8"), re.M)
    assert read("index.html").count("<h2 ") == len(headings) > 0


def test_nothing_is_loaded_from_the_network(pages):
    for page, text in pages.items():
        assert not re.findall(r'<(?!a )\w+ [^>]*\b(?:src|href)="(?:\w+:)?//[^"]*', text), page
    for sheet in SITE.rglob("*.css"):
        assert not re.search(r"""@import|url\(["']?(\w+:)?//""", read(sheet)), sheet


def test_every_link_works_from_disk(pages):
    for page, text in pages.items():
        for link in map(urlsplit, set(re.findall(r'<\w+ [^>]*\b(?:src|href)="([^"]*)"', text))):
            if not link.scheme:
                target = (page.parent / unquote(link.path)).resolve() if link.path else page
                assert target.is_file(), (page, link)
                if link.fragment:
                    assert f'id="{unquote(link.fragment)}"' in pages[target], (page, link)


def test_a_linked_source_file_is_a_page():
    assert "numpy" in read("examples/algorithm1.py.html")


def test_formulas_are_typeset(pages):
    assert "<msup>" in read("docs/api.html")
    assert not [page for page, text in pages.items() if 'class="arithmatex"' in text]


def test_the_reference_has_every_name_with_its_docstring():
    parts = re.split(r'<h\d id="hkverify\.([\w.]+)"', read("docs/reference.html"))
    shown = dict(zip(parts[1::2], parts[2::2], strict=True))
    calls = [x for x in public_names.entries() if not x.member or x.parameters is not None]
    assert set(shown) == {f"{x.owner}.{x.member}".rstrip(".") for x in calls} >= set(hk.__all__)
    assert [name for name, text in shown.items() if "<p>" not in text] in ([], ["__version__"])
    assert hk.Sobol.__doc__.splitlines()[0] in shown["Sobol"]


def test_each_fault_of_a_page_fails_the_build(tmp_path):
    faults = {
        r"$\nosuchcommand x$": "nosuchcommand",
        r"$\frac{a}{b$": r"\frac{a}{b",
        "$ unpaired": "a $ starts no formula",
        "[a page](no-such-page.md)": "no-such-page.md",
        "[an anchor](method.md#no-such-anchor)": "no-such-anchor",
        "[a file](../examples/no-such-file.py)": "no-such-file.py",
        "[a folder](../no-such-folder)": "no-such-folder",
    }
    unneeded = shutil.ignore_patterns(".venv*", ".git", ".*_cache", "__pycache__", "*.html")
    shutil.copytree(ROOT, tmp_path, ignore=unneeded, dirs_exist_ok=True)
    (tmp_path / "docs" / "unlisted.md").write_text("\n\n".join(faults), encoding="utf-8")
    command = [sys.executable, "-m", "mkdocs", "build"]
    build = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert build.returncode != 0
    warnings = [x for x in build.stderr.splitlines() if x.startswith("WARNING")]
    for sign in [*faults.values(), 'not included in the "nav"']:
        assert any(sign in warning for warning in warnings), build.stderr
