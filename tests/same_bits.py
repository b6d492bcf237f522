"""Compare what the examples write under the working tree and under an earlier commit.

python -m tests.same_bits COMMIT [WORD ...]    the examples whose names hold a WORD; by default all

Bits depend on the CPU and on the libraries, so both sides are computed on the machine at hand. The
commit's side is kept in `.same_bits`, and is computed only once.
"""

import argparse
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
RECORDS = Path(os.environ.get("SAME_BITS_RECORDS", ROOT / ".same_bits"))


def extract(commit, folder):
    """Write the files of that commit into the folder."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def commands(tree):
    """By name, the arguments of `python` for each example in that source tree."""
    examples, found = tree / "examples", {}
    for file in sorted(examples.glob("*.toml")):
        command = "run" if "[observe" in file.read_text(encoding="utf-8") else "levels"
        found[file.stem] = ["-m", "hkverify", command, file, "--out", "."]
    for name in "cat_state", "hcl":
        found[f"{name} with --quantum"] = [*found[name], "--quantum"]
    for file in sorted((examples / "check").glob("*.csv")):
        problem = file.with_name(f"{file.stem.partition('_')[0]}.toml")
        found[f"check {file.stem}"] = ["-m", "hkverify", "check", problem, file, "--json"]
    for file in sorted(examples.glob("*.py")):
        found[f"script {file.stem}"] = [file]
    return found


def record(tree, arguments, folder):
    """Run one example in an empty folder, which then holds its files and what it printed."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    env = os.environ | {"PYTHONPATH": str(tree), "PYTHONUTF8": "1"}
    run = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=env, capture_output=True, encoding="utf-8"
    )
    if run.returncode:
        sys.exit(f"{folder.name} failed:\n{run.stdout}{run.stderr}")
    (folder / "printed.txt").write_text(run.stdout, encoding="utf-8")


def contents(path):
    """A file's parts by name, less the version and the seconds that the run took."""
    if path.suffix == ".txt":
        text = path.read_text(encoding="utf-8")
        return {"text": re.sub(r"hkverify \d\S+|in [\d.]+ s on", "", text)}
    if path.suffix != ".npz":
        return {"bytes": path.read_bytes()}
    with np.load(path) as stored:
        arrays = dict(stored)
    header = json.loads(arrays.pop("header").tobytes())
    del header["provenance"]
    return header | {name: array.tobytes() for name, array in arrays.items()}


def differences(before, after):
    """What is missing or changed. A stored file may gain entries."""
    for path in sorted(before.glob("[!.]*")):
        if not (after / path.name).exists():
            yield f"{path.name} is missing"
            continue
        old, new = contents(path), contents(after / path.name)
        if changed := [key for key in old if new.get(key) != old[key]]:
            yield f"{path.name} differs in {', '.join(changed)}"


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("commit")
    parser.add_argument("words", nargs="*")
    options = parser.parse_args()
    # A name such as HEAD moves, so the records are kept under the commit's hash.
    commit = subprocess.check_output(["git", "rev-parse", options.commit], cwd=ROOT, text=True)
    commit = commit.strip()
    home = RECORDS / commit
    tree = home / "source"
    if not tree.exists():
        extract(commit, tree)
    changed = 0
    for name, arguments in commands(tree).items():
        if not any(word in name for word in options.words or [""]):
            continue
        before, after = home / name, ROOT / ".same_bits" / "working tree" / name
        if not (before / "printed.txt").exists():
            record(tree, arguments, before)
        record(ROOT, arguments, after)
        found = list(differences(before, after))
        changed += bool(found)
        print(f"{name}: {'; '.join(found) or 'the same'}", flush=True)
    return 1 if changed else 0


if __name__ == "__main__":
    sys.exit(main())
