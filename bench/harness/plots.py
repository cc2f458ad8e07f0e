"""Draws results: each allocator's means, each row's ratios, and throughput against threads."""

import math
import sys
from pathlib import Path
from typing import Any, Callable

from files import write_file
from goals import LEVEL, to_best
from intervals import Ratio
from results import OURS, PEAK, TIME, Results
from summary import fewest_threads, mean_ratio, scaling
from text import printable

SCATTER = Path(__file__).resolve().parents[2] / "src/cli/scatter.py"
WON, LOST = "#1f77b4", "#d62728"


def bar(ratio: Ratio) -> list[float]:
    low, high = (ratio.value,) * 2 if math.isinf(ratio.variance) else ratio.interval()
    return [min(low, ratio.value), ratio.value, max(high, ratio.value)]  # That one is rounded.


def plot_means(results: Results, picture: Path) -> None:
    points = []
    for allocator in results.allocators:
        time, memory = (mean_ratio(results, results.rows, metric, allocator)
                        for metric in (TIME, PEAK))
        if time and memory:
            points.append({"name": printable(allocator), "time": bar(time.mean),
                           "memory": bar(memory.mean)})
    chart = {
        "title": f"Against each row's best peer: geometric means of {len(results.rows)} rows",
        "time_label": "Time (lower is better)",
        "memory_label": "Peak memory (lower is better)",
        "points": points,
    }
    if not points:
        raise SystemExit(f"cannot draw {picture}: there is no result to plot")
    draw(picture, lambda figure, scatter: scatter.draw_chart(figure, chart))


def draw(picture: Path, fill: Callable[[Any, Any], object]) -> None:
    """`fill` gets the figure, and the module that draws for `symalloc compare`."""
    sys.path.append(str(SCATTER.parent))
    import scatter  # Here, as matplotlib takes a second to load.

    write_file(picture, scatter.render(lambda figure: fill(figure, scatter), picture.suffix[1:]))


def plot_rows(results: Results, picture: Path) -> None:
    times, peaks = (to_best(results, results.rows, metric) for metric in (TIME, PEAK))
    names = sorted(times, key=lambda name: times[name].log)
    titles = ("Time ÷ the row's fastest peer", "Peak memory ÷ its leanest")

    def fill(figure: Any, _: Any) -> None:
        figure.set_size_inches(8, 1.2 + 0.16 * len(names))
        panels = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
        for axes, ratios, title in zip(panels, (times, peaks), titles):
            for place, name in enumerate(names):
                if name in ratios:
                    low, middle, high = bar(ratios[name])
                    axes.errorbar(middle, place, xerr=[[middle - low], [high - middle]], marker="o",
                                  markersize=3, color=LOST if middle > LEVEL else WON)
            axes.axvline(1, color="black", linewidth=0.8)
            axes.set_xscale("log", base=2)
            ticks = [tick for tick in (0.125, 0.25, 0.5, 0.7, 1, 1.4, 2, 4, 8)
                     if axes.get_xlim()[0] <= tick <= axes.get_xlim()[1]]
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.tick_params(top=True, labeltop=True)
            axes.set_title(title)
            axes.grid(alpha=0.25)
        panels[0].set_yticks(range(len(names)), map(printable, names))
        panels[0].set_ylim(-1, len(names))

    draw(picture, fill)


def plot_scaling(results: Results, picture: Path) -> None:
    curves: dict[str, dict[str, dict[int, float]]] = {}  # By workload, allocator and threads.
    for name, speed_ups in scaling(results).items():
        workload, _, threads = name.partition("/")
        for allocator, found in speed_ups.items():
            if found:
                curve = curves.setdefault(workload, {}).setdefault(allocator, {})
                curve |= {fewest_threads(results, workload): 1, int(threads): found.value}
    if not curves:
        raise SystemExit(f"cannot draw {picture}: no workload ran at two numbers of threads")
    columns = min(len(curves), 4)
    lines = math.ceil(len(curves) / columns)

    def fill(figure: Any, scatter: Any) -> None:
        figure.set_size_inches(2 + 2.2 * columns, 0.6 + 2 * lines)
        marks = {}
        for place, (workload, by_allocator) in enumerate(curves.items(), 1):
            axes = figure.add_subplot(lines, columns, place, title=printable(workload))
            axes.set_xscale("log", base=2)
            for allocator, curve in by_allocator.items():
                look = scatter.look_of(results.allocators.index(allocator), allocator)
                counts = sorted(curve)
                marks[allocator], = axes.plot(counts, [curve[count] for count in counts],
                                              linewidth=2 if allocator == OURS else 0.8,
                                              **look | {"markersize": look["markersize"] / 2})
                axes.set_xticks(counts, map(str, counts))
            axes.set_ylim(bottom=0)
            axes.grid(alpha=0.25)
        figure.supxlabel(f"Threads, on {printable(results.machine)}", wrap=True)
        figure.supylabel("Throughput ÷ that at the fewest threads")
        figure.get_layout_engine().set(rect=(0, 0, 1 - 1.3 / figure.get_figwidth(), 1))
        scatter.add_legend(figure, list(marks.values()), list(map(printable, marks)),
                           loc="center right")

    draw(picture, fill)
