import pytest


@pytest.fixture
def blank_pictures(monkeypatch):
    """Figures are built but not rendered, which is most of the time that a small folder takes."""

    def save(figure, file, **options):
        write = file.write if hasattr(file, "write") else file.write_bytes
        write(b"picture")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", save)
