#!/usr/bin/python3 -B
"""What `symalloc compare` keeps of its results: through trouble, in files, and on its page."""

import json
import os
import re
import resource
import signal
import subprocess
import time
import unittest
from html.parser import HTMLParser

from installed import BUILT, OWN_FAILURE, PROXY, SUBJECT, TWO, CompareCase, has_ended

RELEASED = BUILT / "tests/cli/compare_v1.json"  # By 0.1.0.


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.addresses = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name.endswith(("src", "href"))]

    def handle_data(self, data):
        self.texts.append(data)


class Files(CompareCase):
    def test_they_record_the_conditions(self):
        results = self.compare("--only", "glibc,jemalloc,symalloc", "-n", "1", "--keep-output",
                               "--env", "jemalloc:MALLOC_CONF=narenas:1", "sh", "-c",
                               "echo $MALLOC_CONF", env={"SYMALLOC_RELEASE_DELAY": "1s"})
        self.assertEqual([each["outputs"] for each in results.values()],
                         [["\n"], ["narenas:1\n"], ["\n"]])
        self.assertEqual(results["jemalloc"]["settings"], {"MALLOC_CONF": "narenas:1"})
        self.assertEqual(self.document["settings"], {"SYMALLOC_RELEASE_DELAY": "1s"})
        self.assertRegex(self.document["date"], r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$")
        self.assertRegex(self.document["machine"], rf"^{len(os.sched_getaffinity(0))} cores.*Linux")
        for name, result in results.items():
            self.assertRegex(result["version"], rf"^{name} \d+\.\d+")

    def test_load_gives_the_same_table_and_file(self):
        self.compare(*TWO, "-n", "2", "--idle", "0", "--metric", r"m=\d+", "--drive", "echo $$",
                     "sleep", "100")
        again = self.symalloc("compare", "--load", "out.json", "--json", "again.json")
        self.assertEqual(again.stdout, self.table)
        self.assertEqual(json.loads((self.folder / "again.json").read_text()), self.document)
        self.assertNotIn("\nglibc ",
                         self.symalloc("compare", "--load=out.json", "--only=symalloc").stdout)

    def test_a_released_file_keeps_every_sample(self):
        old = json.loads(RELEASED.read_text())["results"]
        status = int(any("failure" in each for each in old))
        new = self.compare("--load", RELEASED, "--html", "page.html", status=status)
        for result in old:
            for key, value in result.items():
                kept = new[result["allocator"]][key]
                if isinstance(value, dict):
                    value, kept = ([each[part] for part in ("samples", "median")]
                                   for each in (value, kept))
                self.assertEqual(kept, value)
        self.assertIn("svg", Page((self.folder / "page.html").read_text()).tags)

    def test_damage_is_named_with_its_place(self):
        self.compare(*TWO, "-n", "1", "true")
        self.document["results"][1]["seconds"]["samples"] = ["X"]
        place = " > results > 1 > seconds > samples"
        for sample, complaint in [("null", f"{place} > 0: expected a number"),
                                  ('"1"', f"{place} > 0: expected a number"),
                                  ("-1", f"{place} > 0: expected a number"),
                                  ("1e300", f"{place} > 0: expected a number"),
                                  ("", f"{place}: expected at least one sample"),
                                  ("NaN", " is not JSON"), ("[" * 10**5, " is nested too deeply")]:
            (self.folder / "bad").write_text(json.dumps(self.document).replace('"X"', sample))
            self.assert_refuses(f"bad{complaint}", "compare", "--load", "bad")
        self.assert_refuses("cannot read none", "compare", "--load", "none")
        self.assert_refuses("excludes", "compare", "--load", "out.json", "true")

    def test_the_page_stands_alone_and_the_users_text_stays_text(self):
        name = "<b>&lt;\x1b\n</svg>"
        self.compare("--peer", f"{name}=prefix/lib/{PROXY}", "--only", f"glibc,{name}", "-n", "2",
                     "--env", f"{name}:A=<img src=x>", "--metric", r"<u>=\d", "--html", "page.html",
                     "sh", "-c", "echo 1 # </title><script>")
        page = Page((self.folder / "page.html").read_text())
        self.assertFalse(page.tags & {"b", "u", "img", "script", "link"})
        self.assertEqual([each for each in page.addresses if not each.startswith("#")], [])
        self.assertGreaterEqual(page.texts.count(r"<b>&lt;\x1b\x0a</svg>"), 4)
        self.assertIn("'A=<img src=x>'", page.texts)
        self.assertNotIn("\x1b", self.table)


class Trouble(CompareCase):
    def start(self, *arguments, **options):
        process = subprocess.Popen([self.command, "compare", *TWO, *arguments], cwd=self.folder,
                                   env={"TMPDIR": str(self.folder), "PATH": os.environ["PATH"]},
                                   stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True,
                                   **{"stdout": subprocess.DEVNULL} | options)
        self.addCleanup(process.kill)
        return process

    def interrupt(self, number, runs):
        """The run after so many never ends, and nor does its child."""
        log, worker = self.folder / "log", self.folder / "worker"
        log.write_text("")
        worker.write_text("")
        script = f"echo >>log; test $(wc -l <log) -le {runs} || " \
                 "{ trap '' INT TERM; sleep 100 & echo $! >worker; wait; }"
        process = self.start("--no-warm-up", "--json", "out.json", "sh", "-c", script,
                             preexec_fn=lambda: signal.signal(number, signal.SIG_DFL))
        while not worker.read_text() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(number)
        process.communicate(timeout=50)
        self.assertEqual(process.returncode, -number)
        self.assertTrue(has_ended(int(worker.read_text())))

    def test_a_signal_saves_what_was_measured_and_ends_the_command(self):
        for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
            (self.folder / "out.json").write_text("earlier")
            self.interrupt(number, runs=0)
            self.assertEqual((self.folder / "out.json").read_text(), "earlier")
            self.interrupt(number, runs=4)
            self.assertRegex(self.symalloc("compare", "--load", "out.json").stdout,
                             r"(?s)Medians of 2 runs.*cut short")

    def assert_rescued(self, process):
        errors = process.communicate(timeout=50)[1]
        self.assertEqual(process.returncode, OWN_FAILURE, errors)
        file = re.findall(r"the results are in (.*), for --load", errors)[0]
        self.assertIn("Medians of 7 runs", self.symalloc("compare", "--load", file).stdout)

    def test_a_closed_pipe_loses_nothing(self):
        reader, writer = os.pipe()
        os.close(reader)
        self.assert_rescued(self.start("true", stdout=writer))
        self.start("--json", "out.json", "true", stdout=writer).communicate()
        os.close(writer)
        self.symalloc("compare", "--load", "out.json")

    def test_a_full_disk_loses_nothing(self):
        self.assert_rescued(self.start("-q", "--json", "/dev/full", "true"))

    def test_an_earlier_file_stays_whole_when_the_new_one_does_not_fit(self):
        self.compare(*TWO, "-n", "1", "true")
        earlier = set(self.folder.iterdir())
        process = self.start("--load", "out.json", "--json", "out.json",
                             preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99)))
        self.assertIn("cannot write out.json", process.communicate()[1])
        self.assertEqual(json.loads((self.folder / "out.json").read_text()), self.document)
        self.assertEqual(set(self.folder.iterdir()), earlier)

    def test_it_works_with_standard_streams_closed(self):
        plain = self.command
        for closing in "<&-", "2>&-", "<&- >&- 2>&-":
            self.command = self.script("closed", f'#!/bin/sh\nexec {plain} "$@" {closing}')
            results = self.compare(*TWO, "-q", "-n", "1", "--keep-output", SUBJECT)
            for result in results.values():
                self.assertEqual(result["outputs"], [result["library"] + "\n"])


if __name__ == "__main__":
    unittest.main()
