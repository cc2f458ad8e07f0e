"""Plots time against peak memory, one point for each allocator, and their memory over time.

Its argument is svg or png, and the picture goes to standard output. Standard input is JSON with a
title, a time_label, a memory_label and points. A point has a name, a time and a memory, the last
two as [low, middle, high]. It may have a timeline: seconds, bytes, and a load_end that may be null.
"""

import io
import json
import sys
import textwrap
import warnings
from typing import Any, Callable

import matplotlib
from matplotlib.figure import Figure

STYLE = {
    "text.parse_math": False,  # A $ in a command is a dollar sign.
    "text.usetex": False,
    "font.size": 9,
    "svg.fonttype": "none",  # Text stays text, which can be searched and copied.
    "svg.hashsalt": "symalloc",  # The same figures give the same file.
    "axes.spines.top": False,
    "axes.spines.right": False,
}
NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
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


def add_legend(owner: Any, marks: list[Any], names: list[str], **place: Any) -> None:
    """matplotlib would leave out a name that starts with an underscore, so they are set later."""
    legend = owner.legend(marks, ["name"] * len(marks), frameon=False, **place)
    for text, name in zip(legend.get_texts(), names):
        text.set_text(textwrap.fill(name, 24))


def draw_timelines(axes: Any, points: list[dict[str, Any]]) -> None:
    for index, point in enumerate(points):
        timeline, look = point["timeline"], look_of(index, point["name"])
        seconds, sizes = timeline["seconds"], [each / 2**20 for each in timeline["bytes"]]
        if not seconds:
            continue
        end = seconds[-1] if timeline["load_end"] is None else timeline["load_end"]
        marked = max(sum(each <= end for each in seconds) - 1, 0)
        axes.plot(seconds, sizes, markevery=[marked], linewidth=1.4, **look)
    has_load = points[0]["timeline"]["load_end"] is not None
    axes.set(xlabel="Seconds" + (" (a mark is the end of the load)" if has_load else ""),
             ylabel="Memory of all processes, MiB")
    axes.set_xlim(left=0)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.set_title("Memory over time, in a run with a middling peak", fontsize=11)
    axes.grid(alpha=0.25)


def draw_chart(figure: Any, chart: dict[str, Any]) -> None:
    points = chart["points"]
    has_timelines = any(len(point.get("timeline", {}).get("seconds", ())) > 2 for point in points)
    figure.set_size_inches(8, 8 if has_timelines else 5)
    axes = figure.add_subplot(2 if has_timelines else 1, 1, 1)
    marks = [add_point(axes, index, point) for index, point in enumerate(points)]
    # From zero, so that a small difference looks small.
    axes.set_xlim(0, 1.08 * max(point["memory"][-1] for point in points))
    axes.set_ylim(0, 1.08 * max(point["time"][-1] for point in points))
    axes.set(xlabel=chart["memory_label"], ylabel=chart["time_label"])
    axes.set_title(textwrap.fill(chart["title"], 70, max_lines=3, placeholder=" …"), fontsize=11)
    axes.grid(alpha=0.25)
    # Names beside the points would overlap where allocators tie.
    add_legend(axes, marks, [point["name"] for point in points], loc="upper left",
               bbox_to_anchor=(1, 1), labelspacing=0.9)
    if has_timelines:
        draw_timelines(figure.add_subplot(2, 1, 2), points)


def render(fill: Callable[[Any], object], form: str) -> bytes:
    picture = io.BytesIO()
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of glyphs that the font lacks.
        figure = Figure(dpi=120, layout="constrained")
        fill(figure)
        figure.savefig(picture, format=form.lower(), metadata=NO_METADATA)
    return picture.getvalue()


def main() -> None:
    chart = json.load(sys.stdin.buffer)
    if not chart["points"]:
        sys.exit("there is no result to plot")
    sys.stdout.buffer.write(render(lambda figure: draw_chart(figure, chart), sys.argv[1]))


if __name__ == "__main__":
    main()
