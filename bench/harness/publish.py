"""Puts results into the manual: its tables, and the plot of time against memory."""

import json
import re
import subprocess
import sys
from pathlib import Path

from runner import Json
from summary import row_ratios, summarise
from tables import detail_tables, summary_tables

SCATTER = Path(__file__).resolve().parents[2] / "src/cli/scatter.py"
GENERATED = re.compile(r"(?<=<!-- results -->\n).*?(?=<!-- /results -->)", re.DOTALL)


def plot(results: Json, picture: Path) -> None:
    points = []
    for allocator in results["allocators"]:
        time, memory = (summarise(row_ratios(results["rows"], metric, allocator))
                        for metric in ("seconds", "peak_bytes"))
        if time and memory:
            points.append({"name": allocator, "time": [time.mean] * 3, "memory": [memory.mean] * 3})
    chart = {
        "title": f"Against each row's best peer: geometric means of {len(results['rows'])} rows",
        "time_label": "Time (lower is better)",
        "memory_label": "Peak memory (lower is better)",
        "points": points,
    }
    drawing = subprocess.run([sys.executable, SCATTER, picture], input=json.dumps(chart), text=True,
                             check=False)
    if drawing.returncode != 0:
        raise SystemExit(f"cannot draw {picture}")


def update_page(results: Json, page: Path) -> None:
    """Rewrites what stands between the page's two markers, and draws the plot beside it."""
    text = page.read_text(encoding="utf-8")
    if not GENERATED.search(text):
        raise SystemExit(f"{page} lacks the lines <!-- results --> and <!-- /results -->")
    picture = page.with_suffix(".svg")
    plot(results, picture)
    parts = [
        f"Medians of {results['repetitions']} runs on {results['machine']}.\n",
        f"![Time against peak memory, for each allocator]({picture.name})\n",
        *(table.as_markdown() for table in summary_tables(results) + detail_tables(results)),
    ]
    page.write_text(GENERATED.sub(lambda _: "\n".join(parts), text), encoding="utf-8")
