"""`python -m tests.tutorial` draws the tutorial's pictures anew, by following the page."""

import shutil
import tempfile
from pathlib import Path

from tests.manual import blocks
from tests.manual.reader import Reader
from tests.support import ROOT


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        Reader(folder, {}).follow(blocks.read("docs/tutorial.md"))
        for picture in "hcl/spectrum.png", "hcl/wavefunction.png", "isotopes.png":
            shutil.copy(folder / picture, ROOT / "docs" / "tutorial")


if __name__ == "__main__":
    main()
