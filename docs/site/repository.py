"""A hook of MkDocs that lays the site out like the repository, so that one link serves both.

The README is the home page. Whatever a page links to outside docs/ joins the site at its own path:
a source file as a page that shows it, a folder as a page that lists it, and all else as it is.
"""

import posixpath
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[2]

#: The files that are shown as pages, by suffix, with their language.
_LANGUAGES = {
    ".py": "python",
    ".toml": "toml",
    ".yml": "yaml",
    ".json": "json",
    ".tex": "latex",
    ".dat": "text",
    ".txt": "text",
    "": "text",
}
#: The target of a Markdown link or an HTML image, without its anchor.
_LINK = re.compile(r"""(?:\]\(|\bsrc=")([^\s)"#]+)""")
_UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n"


class Listing(File):
    """A page that stands for a source file or a folder, under that one's own name."""

    def is_documentation_page(self) -> bool:
        return True


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The theme's files, all pages, and whatever their links lead to."""
    site = Files([file for file in files if file.src_dir != config.docs_dir])
    waiting = ["README.md", "docs/site/style.css", "docs/site/iframe-worker.js"]
    waiting += [f"docs/{file.src_uri}" for file in files.documentation_pages()]
    while waiting:
        path = waiting.pop()
        if site.get_file_from_path(path) is None:
            file = _file(path, config)
            site.append(file)
            waiting += _targets(file)
    return site


def _file(path: str, config: MkDocsConfig) -> File:
    source = ROOT / path
    if source.is_dir():
        names = sorted(x.name for x in source.iterdir() if not x.name.startswith((".", "__pyc")))
        body = "\n".join(f"- [`{name}`]({source.name}/{name})" for name in names)
    elif source.suffix in _LANGUAGES:
        body = f"`````{_LANGUAGES[source.suffix]}\n{source.read_text(encoding='utf-8')}\n`````"
    else:
        # Each page of the manual must be in the navigation.
        in_manual = source.parent == ROOT / "docs" or path == "README.md"
        inclusion = InclusionLevel.INCLUDED if in_manual else InclusionLevel.NOT_IN_NAV
        return File(path, str(ROOT), config.site_dir, False, inclusion=inclusion)
    # Browsers and MkDocs pass over a name that starts with a dot.
    address = re.sub(r"(^|/)\.", r"\1", path) + ".html"
    page = Listing(
        path, None, config.site_dir, False, dest_uri=address, inclusion=InclusionLevel.NOT_IN_NAV
    )
    page.content_string = f"{_UNSEARCHED}# `{path}`\n\n{body}\n"
    return page


def _targets(file: File) -> Iterator[str]:
    """The repository's files that a page links to. MkDocs reports a link that leads to none."""
    if not (file.src_uri.endswith(".md") or (ROOT / file.src_uri).is_dir()):
        return
    for link in _LINK.findall(file.content_string):
        path = posixpath.normpath(posixpath.join(posixpath.dirname(file.src_uri), link))
        if not path.startswith(("..", "/")) and path != "." and (ROOT / path).exists():
            yield path
