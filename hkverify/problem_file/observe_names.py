"""What the NAME in `[observe.NAME]` says: the observable's kind, and the names of its files."""

from collections.abc import Collection, Iterable

from hkverify.observables.operators import NAMED
from hkverify.problem_file import values

#: An observable's name begins those of its files, which most systems limit to 255 bytes.
_LONGEST_NAME = 100
#: The kind of each key that only one kind has.
_KIND_OF_KEY = {"grid": "wavefunction", "operator": "expectation", "state": "correlation"}
#: These were free names in release 0.1, and so give the kind only where no key does.
_WEAK_NAMES = "spectrum", "correlation", "expectation"


def name_the_kinds(kinds: Collection[str], tables: object) -> dict[str, object]:
    """The tables under `observe`, each with one of the `kinds`, by the names of their files."""
    if not isinstance(tables, dict) or not tables:
        raise ValueError("expected one or more tables, such as [observe.autocorrelation]")
    named: dict[str, object] = {}
    for name, table in tables.items():
        keys = set(map(str.lower, table)) if isinstance(table, dict) else set()
        keys_tell = bool(keys & {"kind", *_KIND_OF_KEY})
        name_tells = name.lower() in kinds and not (name.lower() in _WEAK_NAMES and keys_tell)
        if name_tells:
            name = name.lower()
        _check_name(name, named)
        if isinstance(table, dict) and "kind" not in keys:
            table = table | ({"kind": name} if name_tells else _implied_keys(name, keys, kinds))
        named[name] = table
    return named


def _implied_keys(name: str, keys: set[str], kinds: Collection[str]) -> dict[str, str]:
    """What a table's `keys` imply; or else its name, if that is an operator's, as `energy` is."""
    for key, kind in _KIND_OF_KEY.items():
        if key in keys:
            return {"kind": kind}
    if name.lower() in NAMED:
        return {"kind": "expectation", "operator": name.lower()}
    hint = values.suggest(name.lower(), [*kinds, *NAMED])
    raise ValueError(f"{name!r} is no kind, and its table has no key 'kind'{hint}")


def _check_name(name: str, others: Iterable[str]) -> None:
    """Raise unless it can name files of its own, even where letter case does not count."""
    if not name.replace("-", "_").isidentifier() or len(name) > _LONGEST_NAME:
        raise ValueError(f"{name!r} cannot name a file; use letters, digits, - and _")
    own = name.lower()
    clashing = own, own.removesuffix("_spectrum"), f"{own}_spectrum"
    if any(other.lower() in clashing for other in others):
        raise ValueError(f"the files of {name!r} would have the names of another table's")
