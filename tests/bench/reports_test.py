#!/usr/bin/python3 -B
"""What the harness makes of stored results, in every version of their format."""

import json
import unittest
from pathlib import Path
from xml.etree import ElementTree

from harness_case import HarnessCase

VERSION_1 = "tests/bench/results_v1.json"
VERSION_2 = "tests/bench/results_v2.json"


class Reports(HarnessCase):
    def assert_has_lines(self, report: str, *lines: str) -> None:
        for line in lines:
            self.assertIn(line, report.splitlines())

    def test_version_1_gives_the_figures_that_it_always_gave(self) -> None:
        self.assert_has_lines(
            self.bench("--load", VERSION_1, status=1),
            "work/1 200 ±25% 800 400 10.0 fast 2.00 3 plain",
            "work/2 failed 800 100 10.0 lean 0.12 1 plain",
            "symalloc 0.50 2.00 work/1 3.00 9.00 work/2 2",  # Against the best of each row.
            "lean 0.25 0.50 work/1 3.00 9.00 work/2 2",  # symalloc against one peer.
            "work/2 failed 1.00 4.00 1.00",  # Against one thread.
            "malloc, instructions 20.0 40.0 15.0 16.0 fast 0.75 1 plain",
            "work/64 2,500 20 3,000 400 64 central/pool.cc:1",
            "work/2 fast signal 11 (Segmentation fault)")

    def test_version_2_pairs_its_rounds_and_says_how_it_was_measured(self) -> None:
        self.assert_has_lines(
            self.bench("--load", VERSION_2),
            "At least 3 rounds on made-up figures, with huge pages off for every allocator.",
            "work/1 100 ±39% 200 ±38% fast 2.00 [1.90, 2.11] 3 turns",
            "server 800 ±0% 100 ±0% fast 0.12 [0.12, 0.13] 3 plain",
            "pair, ns 4.00 ±0% 3.00 ±0% fast 0.75 [0.75, 0.75] 3 turns",
            "symalloc 0.50 [0.48, 0.52] 2.00 [1.90, 2.11] work/1 "
            "1.00 [1.00, 1.00] 2.00 [2.00, 2.00] server 2",
            "programs 0.12 [0.12, 0.13] 0.12 [0.12, 0.13] server "
            "2.00 [2.00, 2.00] 2.00 [2.00, 2.00] server 1")

    def test_updates_a_page_between_its_markers(self) -> None:
        page = self.folder / "page.md"
        page.write_text("before\n<!-- results -->\nstale\n<!-- /results -->\nafter\n")
        self.bench("--load", VERSION_1, f"--page={page}", status=1)
        self.assertRegex(page.read_text(), r"(?s)^before\n<!-- results -->\nAt least 3 .*"
                         r"\|\n<!-- /results -->\nafter\n$")
        self.assert_has_lines(page.read_text(), "| The worst row | 1.05 | 2.00 | work/1 |",
                              "| work/1 | fast | 2.00 | 0.25 |")
        self.assertNotRegex(page.read_text(), r"stale|\| work/2 \|")
        self.assertIn("| work/1 | 200 ±25% |", (self.folder / "page-tables.md").read_text())
        self.assertIn(">lean</text>", (self.folder / "page.svg").read_text())
        self.assertIn(">work/2</text>", (self.folder / "page-rows.svg").read_text())

    def test_a_run_without_huge_pages_has_a_place_of_its_own(self) -> None:
        page, marker = self.folder / "page.md", "results without huge pages"
        usual = "<!-- results -->\nusual\n<!-- /results -->\n"
        page.write_text(f"{usual}<!-- {marker} -->\n<!-- /{marker} -->\n")
        self.bench("--load", VERSION_2, f"--page={page}")
        self.assertTrue(page.read_text().startswith(usual))
        self.assertIn("geometric mean | 1 | 0.50 [0.48, 0.52] |", page.read_text())
        self.assertIn("| work/1 |", (self.folder / "page-small-pages-tables.md").read_text())

    def test_throughput_counts_the_work_of_each_row_and_is_plotted(self) -> None:
        results = json.loads(Path(VERSION_2).read_text())
        results["rows"]["work/64"] = results["rows"]["work/1"]
        results["methods"]["work/64"] = results["methods"]["work/1"] | {"work": 16}
        file, plot = self.folder / "large.json", self.folder / "scaling.svg"
        file.write_text(json.dumps(results))
        self.assertRegex(self.bench(f"--load={file}", f"--scaling={plot}"),
                         r"(?m)^work/64 16.00 \[.*\] 16.00 \[")
        for text in ("work", "64", "fast"):
            self.assertIn(f">{text}</text>", plot.read_text())
        self.assertIn("no workload ran at two", self.bench("--load", VERSION_2,
                                                           f"--scaling={plot}", status=1))

    def test_only_and_rows_choose_what_is_reported(self) -> None:
        report = self.bench("--load", VERSION_1, "--only=lean,symalloc", "--rows=/2")
        self.assert_has_lines(report, "work/2 800 100 lean 0.12 1 plain")
        self.assertNotRegex(report, "fast|work/1|instructions|Contention")
        self.assertEqual(self.bench("--load", VERSION_2, "--rows=r", "--list"),
                         "work/1\nserver\npair, ns")
        for option, complaint in ("--only=x", "the allocators are"), ("--rows=x", "no row matches"):
            self.assertIn(complaint, self.bench("--load", VERSION_2, option, status=1))

    def test_an_ascii_locale(self) -> None:
        page = self.folder / "page.md"
        page.write_text("±\n<!-- results -->\n<!-- /results -->\n")
        self.assertIn(r"200 \xb138%", self.bench("--load", VERSION_2, f"--page={page}", LC_ALL="C",
                                                 PYTHONUTF8="0", PYTHONCOERCECLOCALE="0"))

    def test_a_peers_name_stays_text(self) -> None:
        name, shown = "_<b>$x$\n\x1b|", r"_<b>$x$\x0a\x1b|"
        file, page = self.folder / "named.json", self.folder / "page.md"
        file.write_text(Path(VERSION_1).read_text().replace('"lean"', json.dumps(name)))
        page.write_text("<!-- results -->\n<!-- /results -->\n")
        report = self.bench(f"--load={file}", f"--page={page}", f"--scaling={self.folder}/s.svg",
                            status=1)
        self.assert_has_lines(report, f"work/2 failed 800 100 10.0 {shown} 0.12 1 plain")
        for markdown in page, self.folder / "page-tables.md":
            self.assertIn(r"| \_\<b>\$x\$\\x0a\\x1b\| | 0.25 |", markdown.read_text())
        for picture in "page.svg", "s.svg":
            self.assertIn(shown, [node.text for node in
                                  ElementTree.parse(self.folder / picture).iter()])

    def test_damage_to_a_file_is_named_with_its_place(self) -> None:
        place = " > rows > work/1 > fast > seconds"
        for old, new, complaint in [
            ('"version": 2', '"version": 3', " > version: expected 1 or 2, not 3"),
            ("0.049", "null", f"{place} > 0: expected a number"),
            ("0.204", "NaN", f"{place} > 2: expected a number"),
            ("0.204", "Infinity", f"{place} > 2: expected a number"),
            ("0.204", "1e308", f"{place} > 2: expected a number"),
            ("0.204", '"0.2"', f"{place} > 2: expected a number"),
            ("[0.049, 0.1, 0.204]", "[]", f"{place}: expected at least one sample"),
            ("0.049, ", "", " > rows > work/1 > fast > beside > seconds: expected 2 samples"),
            ('"in_turns": false', '"in_turns": false, "work": 0',
             " > methods > server > work: expected some work"),
            ('"reference": "symalloc"', '"reference": "x"', " > reference: expected one of the"),
            ('"contention": {},', "", ': expected the key "contention"'),
            ('"contention"', "", " is not JSON"),
        ]:
            damaged = self.folder / "damaged.json"
            damaged.write_text(Path(VERSION_2).read_text().replace(old, new))
            self.assertIn(f"{damaged}{complaint}", self.bench(f"--load={damaged}", status=1))


if __name__ == "__main__":
    unittest.main()
