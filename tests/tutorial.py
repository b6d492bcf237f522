"""Run the code of a page. `python -m tests.tutorial` draws the tutorial's pictures anew."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

from matplotlib import pyplot

import hkverify as hk

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def run_python(page, folder):
    pyplot.switch_backend("agg")
    shutil.copytree(ROOT / "examples", folder / "examples")
    with contextlib.chdir(folder):
        shutil.copy("examples/hcl.toml", ".")  # as `hkverify example hcl` does
        exec("\n".join(blocks(page, "python")), {})
    pyplot.close("all")


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, pictures = Path(name), ROOT / "docs" / "tutorial"
        hk.run(ROOT / "examples" / "hcl.toml", folder)
        run_python("docs/tutorial.md", folder)
        pictures.mkdir(exist_ok=True)
        for picture in "spectrum.png", "wavefunction.png", "isotopes.png":
            shutil.copyfile(folder / picture, pictures / picture)


if __name__ == "__main__":
    main()
