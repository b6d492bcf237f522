"""The output folder: atomic writes, and a manifest of how each file was made."""

import hashlib
import json
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

import hkverify as hk

_PACKAGES = ("numpy", "scipy", "mpmath", "pandas", "matplotlib")


def write_atomically(path: Path, content: bytes) -> None:
    """The folder's lock makes this the only writer, so one scratch name is enough."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.tmp")
    try:
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def to_json(value: Any) -> bytes:
    return (json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n").encode()


def to_csv(frame: pd.DataFrame) -> bytes:
    return frame.to_csv(index=False, float_format="%.8g", lineterminator="\n").encode()


def versions(engine: str) -> dict[str, str]:
    names = (*_PACKAGES, "llvmlite") if engine == "numba" else _PACKAGES
    own = {"hkverify": hk.__version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in names}


class Outputs:
    """`settings` describe this run. Files left from runs with others are listed under those."""

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        self.folder, self.settings = folder, settings
        self.files: dict[str, str] = {}
        self.other_runs: list[dict[str, Any]] = []
        path = folder / "manifest.json"
        if path.exists():
            try:
                last = json.loads(path.read_bytes())
                for run in [*last.pop("other_runs"), last]:
                    if run == settings | {"files": run["files"]}:
                        self.files = run["files"]
                    else:
                        self.other_runs.append(run)
            except (ValueError, KeyError, TypeError, AttributeError):
                raise ValueError(
                    f"{path} is no manifest of this command; move it away, or choose another --out"
                ) from None

    def delivered(self, name: str) -> bytes | None:
        """The file as it stands in the folder, if a run with these settings wrote it."""
        path = self.folder / name
        return path.read_bytes() if name in self.files and path.exists() else None

    def write(self, contents: dict[str, bytes]) -> None:
        for name, content in contents.items():
            write_atomically(self.folder / name, content)
            self.files[name] = hashlib.sha256(content).hexdigest()
            for run in self.other_runs:
                run["files"].pop(name, None)
        manifest = self.settings | {
            "files": dict(sorted(self.files.items())),
            "other_runs": [run for run in self.other_runs if run["files"]],
        }
        write_atomically(self.folder / "manifest.json", to_json(manifest))
