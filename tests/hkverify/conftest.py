import hashlib

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg


@pytest.fixture
def rendered():
    """Ask for this to keep the real pictures, in a file whose other tests have `unrendered`."""


@pytest.fixture
def unrendered(request, monkeypatch):
    """Figures are built, but their files hold a digest of their curves in place of pixels.

    That still tells one problem's picture from another's, and spares most of a small run's time.
    """

    def write_digest(canvas, file):
        curves = (line.get_xydata().tobytes() for ax in canvas.figure.axes for line in ax.lines)
        file.write(hashlib.sha256(b"".join(curves)).digest())

    if "rendered" not in request.fixturenames:
        monkeypatch.setattr(FigureCanvasAgg, "print_png", write_digest)
