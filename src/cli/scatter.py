"""Plots time against peak memory, one point for each allocator, into the file that it is given.

Standard input is JSON with a title, a time_label, a memory_label and points. A point has a name, a
time and a memory, the last two as [low, middle, high].
"""

import json
import sys
import textwrap
from typing import Any

import matplotlib
from matplotlib.figure import Figure

STYLE = {
    "text.parse_math": False,  # A $ in a command is a dollar sign.
    "text.usetex": False,
    "svg.fonttype": "none",  # Text stays text, which can be searched and copied.
    "svg.hashsalt": "symalloc",  # The same figures give the same file.
    "axes.spines.top": False,
    "axes.spines.right": False,
}
OUR_LOOK = {"marker": "*", "markersize": 16, "color": "#d62728", "zorder": 3}
MARKERS = "osD^vPX<>"
COLOURS = ["#444444", "#1f77b4", "#2ca02c", "#9467bd", "#e69f00", "#17becf", "#8c564b", "#e377c2"]


def look_of(index: int, name: str) -> dict[str, Any]:
    return OUR_LOOK if name == "symalloc" else {
        "marker": MARKERS[index % len(MARKERS)], "markersize": 8,
        "color": COLOURS[index % len(COLOURS)]}


def add_point(axes: Any, index: int, point: dict[str, Any]) -> Any:
    (left, x, right), (bottom, y, top) = point["memory"], point["time"]
    bars = axes.errorbar(x, y, xerr=[[x - left], [right - x]], yerr=[[y - bottom], [top - y]],
                         linestyle="", elinewidth=1, **look_of(index, point["name"]))
    return bars.lines[0]


def draw(chart: dict[str, Any], path: str) -> None:
    points = chart["points"]
    figure = Figure(figsize=(8, 5), dpi=120, layout="constrained")
    axes = figure.subplots()
    marks = [add_point(axes, index, point) for index, point in enumerate(points)]
    # From zero, so that a small difference looks small.
    axes.set_xlim(0, 1.08 * max(point["memory"][-1] for point in points))
    axes.set_ylim(0, 1.08 * max(point["time"][-1] for point in points))
    axes.set(xlabel=chart["memory_label"], ylabel=chart["time_label"])
    axes.set_title(textwrap.fill(chart["title"], 70, max_lines=3, placeholder=" …"), fontsize=11)
    axes.grid(alpha=0.25)
    # A legend, since names beside the points would overlap where allocators tie. It would leave out
    # a name that starts with an underscore, so the names are set afterwards.
    legend = axes.legend(marks, ["name"] * len(marks), loc="upper left", bbox_to_anchor=(1, 1),
                         frameon=False, labelspacing=0.9)
    for text, point in zip(legend.get_texts(), points):
        text.set_text(textwrap.fill(point["name"], 24))
    figure.savefig(path, metadata={"Date": None})


def main() -> None:
    chart = json.load(sys.stdin.buffer)
    if not chart["points"]:
        sys.exit("there is no result to plot")
    with matplotlib.rc_context(STYLE):
        draw(chart, sys.argv[1])


if __name__ == "__main__":
    main()
