"""Replace several files of a folder at one instant, so that a kill leaves all old or all new.

A file system renames only one name at a time. So for a moment every name is made a symbolic link
that leads through one switch, `now`, and a single rename turns that switch:

    NAME ──▶ .hkverify-changeover/now/NAME      now ──▶ old      old/NAME ──▶ .last.NAME
                                                now ──▶ new      new/NAME ──▶ .next.NAME

Then the links give way to plain files again. No step but the turn changes what a reader finds.
Without symbolic links the old files are all moved aside before the first new one comes: a kill can
then leave some missing, but never a mixture.
"""

import os
import shutil
import sys
from contextlib import suppress
from enum import StrEnum
from pathlib import Path

from hkverify.runs import archive
from hkverify.runs.archive import target

#: An empty file in `new`. If it is found through the switch, the switch has been turned.
_TURNED = ".turned"


class _Change(StrEnum):
    """What is to become of a file. Each is a folder of empty files, which record the names."""

    WRITE = "write"
    ADOPT = "adopt"
    REMOVE = "remove"


def staged(path: Path) -> Path:
    """Where the next contents of `path` wait."""
    return _beside(target(path), "next")


def _beside(file: Path, role: str) -> Path:
    return file.with_name(f".{role}.{file.name}")


class Changeover:
    """The changes to a `folder`, for the run that has its lock. All state is on the disk.

    The file named `chief` is the first to go and the last to come.
    """

    def __init__(self, folder: Path, chief: str) -> None:
        self._folder = folder.resolve()  # relative links are counted between real paths
        self._chief = chief
        self._home = self._folder / archive.CHANGEOVER
        self._switch = self._home / "now"

    def stage(self, name: str) -> Path:
        """Where to write the next contents of `name`."""
        self._record(_Change.WRITE, name)
        return staged(self._folder / name)

    def adopt(self, name: str) -> None:
        """Take contents that are `staged` already. They stay there if the change is undone."""
        self._record(_Change.ADOPT, name)

    def remove(self, name: str) -> None:
        self._record(_Change.REMOVE, name)

    def carry_out(self) -> None:
        """Make the changes. If this fails or is killed, `settle` puts the folder in order."""
        has_switch = self._make_switch()
        for name, change in reversed(self._recorded()):
            file = target(self._folder / name)
            if change is not _Change.REMOVE:
                archive.copy_permissions(file, _beside(file, "next"))
            is_routed = has_switch and self._route(name, change, file)
            if not is_routed and file.exists():
                file.replace(_beside(file, "last"))
        if has_switch:
            _link(self._switch, self._home / "new")
        else:
            (self._home / "new").rename(self._switch)
        self.settle()

    def settle(self) -> None:
        """Complete the changes if the switch was turned, and else undo them. It may be repeated."""
        is_turned = (self._switch / _TURNED).exists()
        for name, change in self._recorded():
            file = target(self._folder / name)
            new = _beside(file, "next")
            old = _beside(file, "last")
            is_vacant = archive.is_routed(file) or not file.exists()
            if is_turned and change is not _Change.REMOVE and new.exists():
                new.replace(file)
            elif not is_turned and is_vacant and old.exists():
                old.replace(file)
            elif archive.is_routed(file):
                file.unlink()
            old.unlink(missing_ok=True)
            _beside(file, "link").unlink(missing_ok=True)
            if change is _Change.WRITE:
                new.unlink(missing_ok=True)
                archive.remove_scratch(new)
        if self._home.exists():
            shutil.rmtree(self._home)

    def _record(self, change: _Change, name: str) -> None:
        (self._home / change).mkdir(parents=True, exist_ok=True)
        (self._home / change / name).touch()

    def _recorded(self) -> list[tuple[str, _Change]]:
        """Each name with its change, the chief's last."""
        found = [(x.name, change) for change in _Change for x in (self._home / change).glob("*")]
        return sorted(found, key=lambda entry: (entry[0] == self._chief, entry))

    def _make_switch(self) -> bool:
        """Set it to `old`. False if there can be none."""
        (self._home / "old").mkdir()
        (self._home / "new").mkdir()
        (self._home / "new" / _TURNED).touch()
        if sys.platform != "win32":  # which cannot rename over a link to a folder
            with suppress(OSError):
                _link(self._switch, self._home / "old")
        return self._switch.is_symlink()

    def _route(self, name: str, change: _Change, file: Path) -> bool:
        """Make `file` a link through the switch. False if its file system has no links."""
        old = _beside(file, "last")
        if file.exists():
            try:
                old.hardlink_to(file)
            except OSError:
                shutil.copy2(file, old)
        try:
            _point(self._home / "old" / name, old)
            if change is not _Change.REMOVE:
                _point(self._home / "new" / name, _beside(file, "next"))
            _link(file, self._switch / name)
        except OSError:
            old.unlink(missing_ok=True)
            return False
        return True


def _point(link: Path, to: Path) -> None:
    """Make a new symbolic link. It is relative, and so survives a move of the whole folder."""
    link.symlink_to(os.path.relpath(to, link.parent))


def _link(link: Path, to: Path) -> None:
    """Put a symbolic link in the place of whatever has its name, in one step."""
    scratch = _beside(link, "link")
    _point(scratch, to)
    scratch.replace(link)
