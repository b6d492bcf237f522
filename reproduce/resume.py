"""Keep finished experiments on disk, so that an interrupted run need not redo them."""

import hashlib
import json
import shutil
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import pandas as pd

import hkverify
import reference
from reproduce.outputs import write_atomically
from reproduce.study import Study
from reproduce.workers import say


def _code() -> bytes:
    folders = [Path(str(file)).parent for file in (hkverify.__file__, reference.__file__, __file__)]
    return b"".join(
        path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py"))
    )


class Lab:
    """A study, and the results that it has finished with this very code and these settings."""

    def __init__(self, study: Study, out: Path, settings: dict[str, Any]) -> None:
        digest = hashlib.sha256(_code() + json.dumps(settings).encode()).hexdigest()
        self.study, self._folder = study, out / ".resume" / digest[:16]
        self._known: dict[str, Any] = {}

    def _path(self, name: str) -> Path:
        return self._folder / hashlib.sha256(name.encode()).hexdigest()[:16]

    def stored(self, name: str) -> bytes | None:
        """The result as JSON, if it is on disk and undamaged."""
        path = self._path(name)
        digest, _, text = (path.read_bytes() if path.exists() else b"").partition(b"\n")
        return text if digest == _checksum(text) else None

    def kept(self, name: str, compute: Callable[[], Any]) -> Any:
        """`compute()`, which returns JSON's types, or what it returned before the interruption."""
        if name not in self._known:
            if text := self.stored(name):
                say(f"resumed {name.partition('(')[0]}")
            else:
                text = json.dumps(compute()).encode()
                write_atomically(self._path(name), _checksum(text) + b"\n" + text)
            self._known[name] = json.loads(text)
        return self._known[name]

    def frames(
        self, experiment: Callable[..., dict[str, pd.DataFrame]], *arguments: Hashable
    ) -> dict[str, pd.DataFrame]:
        def compute() -> dict[str, Any]:
            frames = experiment(self.study, *arguments)
            return {name: frame.to_dict("list") for name, frame in frames.items()}

        frames = self.kept(f"{experiment.__name__}{arguments}", compute)
        return {name: pd.DataFrame(columns) for name, columns in frames.items()}

    def forget(self, everything: bool) -> None:
        """After a whole run, remove all that is kept; after a part, only what that part used."""
        for name in self._known:
            self._path(name).unlink(missing_ok=True)
        if everything or [*self._folder.parent.rglob("*")] == [self._folder]:
            shutil.rmtree(self._folder.parent, ignore_errors=True)


def _checksum(text: bytes) -> bytes:
    return hashlib.sha256(text).hexdigest().encode()
