"""An extension of Griffe, the reader of mkdocstrings, that prepares the public docstrings.

It gives the types of results a name in `hkverify`, links the names and pages that a docstring
mentions, raises and lowers its indices, and lays out its lists. Griffe's own lists would repeat a
description for each of several names, and take the first of several choices for the default.
"""

import re
import runpy
from pathlib import Path
from textwrap import dedent, indent

import griffe

_ENTRIES = runpy.run_path(str(Path(__file__).with_name("public_names.py")))["entries"]()
_NAMES = {entry.owner for entry in _ENTRIES}
#: The sections of a NumPy docstring that list terms with their descriptions.
_LISTS = {"Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns", "See Also"}
#: As in φ_ijk, depth_k and q_eq,k, but not in array_like.
_SUBSCRIPT = re.compile(r"(?:(?<=\b\w)|(?<=\w)(?=_[a-z]\b))_([A-Za-z]+(?:,[a-z]\b)?)")
#: As in 4^D and N^(−s), but not in "cm^-1".
_SUPERSCRIPT = re.compile(r"\^(?:([A-Z])\b|\(([^()]+)\))")


class PublicDocstrings(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        if pkg.name != "hkverify":
            return
        for kind in _classes(pkg):
            if kind.name in _NAMES and kind.name not in pkg.members:
                pkg.set_member(kind.name, griffe.Alias(kind.name, kind))
        for owner, member in {(entry.owner, entry.member) for entry in _ENTRIES}:
            documented = pkg[owner].members.get(member) if member else pkg[owner]
            if documented is not None and documented.docstring:
                documented.docstring.value = as_markdown(documented.docstring.value, owner)


def _classes(module: griffe.Module) -> list[griffe.Class]:
    own = [member for member in module.members.values() if not member.is_alias]
    deeper = [kind for member in own if member.is_module for kind in _classes(member)]
    return [member for member in own if member.is_class] + deeper


def as_markdown(docstring: str, owner: str) -> str:
    """A NumPy docstring of `owner` as Markdown. Its examples are left for Griffe to read."""
    summary, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    parts = [_prose(summary, owner)]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Examples":
            parts.append(f"Examples\n--------\n{body}")
            continue
        parts.append(f"**{title}:**")
        if title in _LISTS:
            parts += [_item(item, title, owner) for item in re.split(r"\n(?=\S)", body.strip())]
        else:
            parts.append(_prose(body, owner))
    return "\n\n".join(part.strip() for part in parts)


def _item(text: str, title: str, owner: str) -> str:
    """`names : type` and the indented lines below, as an item of a definition list."""
    head, _, description = text.partition("\n")
    names, _, kind = head.partition(" : ")
    term = ", ".join(f"`{name}`" for name in names.split(", "))
    if title not in ("Parameters", "Attributes"):
        term = _prose(term, owner)
    if kind:
        linked = re.sub(r"\b[A-Z]\w+", lambda name: _link(name[0], name[0], owner), kind)
        linked = linked.replace("*", r"\*")
        term += f' <span class="type">{linked}</span>'
    # Markdown knows a term only by its description.
    description = _prose(dedent(description), owner).strip() or "<span></span>"
    return f"{term}\n:   {indent(description, '    ').lstrip()}"


def _prose(text: str, owner: str) -> str:
    """The text with its indices set, and with links to public names and to the manual's pages."""
    pieces = re.split(r"(`.+?`)", text)
    pieces[::2] = map(_with_indices, pieces[::2])
    text = "".join(pieces)
    text = re.sub(r"`(?:hkverify\.)?(\w+)`", lambda code: _link(code[0], code[1], owner), text)
    return re.sub(r"\bdocs/([\w-]+\.md)", r"[docs/\1](\1)", text)


def _with_indices(text: str) -> str:
    text = _SUBSCRIPT.sub(r"<sub>\1</sub>", text)
    return _SUPERSCRIPT.sub(lambda power: f"<sup>{power[1] or power[2]}</sup>", text)


def _link(text: str, name: str, owner: str) -> str:
    return f"[{text}][hkverify.{name}]" if name in _NAMES - {owner} else text
