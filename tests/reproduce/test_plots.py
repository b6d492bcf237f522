"""Every drawn curve is its column, under its own name, and nothing else is drawn."""

import numpy as np
import pytest

from reproduce.figures import FIGURES

NAMES = {"sqrt-husimi": "sqrt-Husimi", "husimi": "Husimi"}
INITIAL = r"$\sqrt{(4^D-1)/N}$"


def power_law(rows):
    return rf"${rows['c'].iloc[0]:.3g}\,N^{{-{rows['s'].iloc[0]:.2f}}}$"


def by_sampling(data):
    return (data[data["sampling"] == name] for name in ("husimi", "sqrt-husimi"))


def overview(data):
    for panel, sampling in ("spectrum", "Husimi"), ("density", "sqrt-Husimi"):
        names = {
            "exact": "quantum",
            "herman_kluk": f"Herman–Kluk, {sampling}",
            "thawed": "thawed Gaussian",
        }
        rows = data[data["panel"] == panel]
        yield "", [(name, rows["abscissa"], rows[column]) for column, name in names.items()]


def initial_ladder(data):
    for dimension in 1, 4:
        husimi, root = by_sampling(data[data["dimension"] == dimension])
        curves = {
            "Husimi": husimi["error"],
            "Husimi, Gram matrix": husimi["gram_error"],
            f"fit {power_law(husimi)}": husimi["fit"],
            "sqrt-Husimi": root["error"],
            "sqrt-Husimi, Gram matrix": root["gram_error"],
            INITIAL: root["predicted"],
        }
        yield f"$D={dimension}$", [(name, root["trajectories"], y) for name, y in curves.items()]


def measured_and_predicted(data, x, measured, predicted, formula):
    husimi, root = by_sampling(data)
    return [
        ("Husimi", husimi[x], husimi[measured]),
        ("sqrt-Husimi", root[x], root[measured]),
        (formula, root[x], root[predicted]),
    ]


def dimensions(data):
    titles = {"": "$N=819200$, independence assumed", "gram_": "$N=12800$, whole Gram matrix"}
    for prefix, title in titles.items():
        columns = f"{prefix}error", f"{prefix}predicted"
        yield title, measured_and_predicted(data, "dimension", *columns, INITIAL)


def harmonic(data):
    for column, title in ("single_run", "one run"), ("error", "root mean square of 100 runs"):
        curves = measured_and_predicted(data, "time", column, "predicted", r"$\sqrt{V(t)/N}$")
        yield f"$N=65536$, {title}", curves


def morse_ladder(data):
    for both in by_sampling(data):
        curves, sampling = [], both["sampling"].iloc[0]
        for count, words in (10, "10 oscillations"), (1, "1 oscillation"):
            rows = both[both["oscillations"] == count]
            n = rows["trajectories"]
            curves += [(f"{words}: {power_law(rows)}", n, rows["error"]), ("", n, rows["fit"])]
            if sampling == "sqrt-husimi":
                curves.append((r"$\sqrt{3V/2N}$" * (count == 1), n, rows["predicted"]))
        yield rf"{NAMES[sampling]}, $\chi={both['chi'].iloc[0]}$", curves


def densities(data):
    x, samplings = data["x"], ("husimi", "sqrt-husimi")
    curves = [("quantum", x, data["exact"]), *((NAMES[name], x, data[name]) for name in samplings)]
    yield f"$N={data['trajectories'].iloc[0]}$", curves
    yield "", [(NAMES[name], x, data[f"{name}_error"]) for name in samplings]


#: For each figure: its panels' titles and curves, and the scales of its axes.
EXPECTED = {
    "fig1": (overview, "linear", "linear"),
    "fig2": (initial_ladder, "log", "log"),
    "fig3": (dimensions, "linear", "log"),
    "fig4": (harmonic, "linear", "linear"),
    "fig5": (morse_ladder, "log", "log"),
    "fig6": (morse_ladder, "log", "log"),
    "fig7": (densities, "linear", "linear"),
    "fig8": (densities, "linear", "linear"),
}


@pytest.mark.parametrize("name", FIGURES)
def test_curves_are_the_columns(committed, name):
    data, (panels, *scales) = committed.read(name), EXPECTED[name]
    figure = FIGURES[name].draw(data.copy())
    for axes, (title, curves) in zip(figure.axes, panels(data), strict=True):
        assert [axes.get_title(), axes.get_xscale(), axes.get_yscale()] == [title, *scales]
        legend = [text.get_text() for text in axes.get_legend().get_texts()]
        assert legend == [label for label, *_ in curves if label]
        for line, (label, x, y) in zip(axes.lines, curves, strict=True):
            assert line.get_label() == label or (not label and line.get_label().startswith("_"))
            np.testing.assert_array_equal(line.get_xydata(), np.column_stack([x, y]))
            assert axes.get_ylim()[0] <= y.min() <= y.max() <= axes.get_ylim()[1]
        looks = {
            (line.get_color(), line.get_marker(), line.get_fillstyle(), line.get_linestyle())
            for line in axes.lines
            if not line.get_label().startswith("_")
        }
        assert len(looks) == len(legend)
