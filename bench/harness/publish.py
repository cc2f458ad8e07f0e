"""Puts results into the manual: what a person reads on the page, and the raw tables beside it."""

import re
from pathlib import Path

from files import write_file
from goals import goals_table, lost_rows_table
from plots import plot_means, plot_rows
from results import Results
from tables import conditions, detail_tables, peers_table, summary_tables
from text import markdown


def rewrite(page: Path, marker: str, parts: list[str]) -> None:
    text = page.read_text(encoding="utf-8")
    generated = re.compile(f"(?<=<!-- {marker} -->\n).*?(?=<!-- /{marker} -->)", re.DOTALL)
    if not generated.search(text):
        raise SystemExit(f"{page} lacks the lines <!-- {marker} --> and <!-- /{marker} -->")
    write_file(page, generated.sub(lambda _: "\n".join(parts), text).encode())


def update_page(results: Results, page: Path) -> None:
    """A run without huge pages takes the place of the other only on a page with none for it."""
    marker, stem = "results without huge pages", f"{page.stem}-small-pages"
    if results.huge_pages or f"<!-- {marker} -->" not in page.read_text(encoding="utf-8"):
        marker, stem = "results", page.stem
    raw, means, rows = (page.with_name(stem + end) for end in ("-tables.md", ".svg", "-rows.svg"))
    method = markdown(conditions(results))
    parts = [f"{method} [The raw tables]({raw.name}) have every figure.\n",
             goals_table(results).as_markdown()]
    if marker == "results":
        parts += [f"![Each row's time and peak memory against its best peer]({rows.name})\n",
                  peers_table(results).as_markdown(),
                  f"![Time against peak memory, for each allocator]({means.name})\n",
                  lost_rows_table(results).as_markdown()]
    rewrite(page, marker, parts)
    if marker == "results":
        plot_means(results, means)
        plot_rows(results, rows)
    tables = summary_tables(results) + detail_tables(results)
    write_file(raw, "\n".join([
        "# Raw tables\n",
        f"{method} [The benchmarks page]({page.name}) says how to read them.\n",
        *(table.as_markdown() for table in tables)]).encode())
