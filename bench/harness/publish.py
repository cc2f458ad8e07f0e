"""Puts results into the manual: its tables, and the plot of time against memory."""

import json
import math
import re
import subprocess
import sys
from pathlib import Path

from intervals import Ratio
from results import PEAK, TIME, Results
from summary import mean_ratio
from tables import conditions, detail_tables, summary_tables

SCATTER = Path(__file__).resolve().parents[2] / "src/cli/scatter.py"
GENERATED = re.compile(r"(?<=<!-- results -->\n).*?(?=<!-- /results -->)", re.DOTALL)


def bar(ratio: Ratio) -> list[float]:
    low, high = (ratio.value,) * 2 if math.isinf(ratio.variance) else ratio.interval()
    return [low, ratio.value, high]


def plot(results: Results, picture: Path) -> None:
    points = []
    for allocator in results.allocators:
        time, memory = (mean_ratio(results, results.rows, metric, allocator)
                        for metric in (TIME, PEAK))
        if time and memory:
            points.append({"name": allocator, "time": bar(time.mean), "memory": bar(memory.mean)})
    chart = {
        "title": f"Against each row's best peer: geometric means of {len(results.rows)} rows",
        "time_label": "Time (lower is better)",
        "memory_label": "Peak memory (lower is better)",
        "points": points,
    }
    drawing = subprocess.run([sys.executable, SCATTER, picture], input=json.dumps(chart), text=True,
                             check=False)
    if drawing.returncode != 0:
        raise SystemExit(f"cannot draw {picture}")


def update_page(results: Results, page: Path) -> None:
    """Rewrites what stands between the page's two markers, and draws the plot beside it."""
    text = page.read_text(encoding="utf-8")
    if not GENERATED.search(text):
        raise SystemExit(f"{page} lacks the lines <!-- results --> and <!-- /results -->")
    picture = page.with_suffix(".svg")
    plot(results, picture)
    parts = [
        conditions(results) + "\n",
        f"![Time against peak memory, for each allocator]({picture.name})\n",
        *(table.as_markdown() for table in summary_tables(results) + detail_tables(results)),
    ]
    page.write_text(GENERATED.sub(lambda _: "\n".join(parts), text), encoding="utf-8")
