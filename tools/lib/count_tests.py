"""Usage: count_tests.py EVENTS STATUS

Prints "N passed, N failed" for one `bazel test`, given its --build_event_json_file and its exit
status. Fails unless some case passed and none failed.
"""

import json
import re
import sys
from collections import Counter
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse
from xml.etree import ElementTree

Event = dict[str, Any]


def read_events(path: Path) -> list[Event]:
    """A Bazel that was stopped leaves no file, or half a last line."""
    text = path.read_text() if path.exists() else ""
    return [json.loads(line) for line in text.split("\n")[:-1]]


def read_output(result: Event, name: str) -> bytes:
    for output in result.get("testActionOutput", []):
        if output["name"] == name:
            return Path(unquote(urlparse(output["uri"]).path)).read_bytes()
    return b""


def outcome(case: ElementTree.Element) -> str:
    if case.find("failure") is not None or case.find("error") is not None:
        return "failed"
    if case.find("skipped") is not None or case.get("status") == "notrun":
        return "skipped"
    return "passed"


def ended_early(log: bytes) -> bool:
    """Bazel passes a GoogleTest program that calls exit(0) in the middle of a case."""
    began = re.search(rb"\[==========\] Running \d+ test", log)
    return bool(began) and not re.search(rb"\[==========\] \d+ tests? from .* ran\.", log)


def count_result(result: Event) -> Counter[str]:
    if ended_early(read_output(result, "test.log")):
        return Counter(failed=1)
    try:
        report = ElementTree.fromstring(read_output(result, "test.xml"))
    except ElementTree.ParseError:
        return Counter(failed=1)
    counts = Counter(outcome(case) for case in report.iter("testcase"))
    # A program may crash after it has written a clean report.
    if result.get("status") != "PASSED" and counts["failed"] == 0:
        counts["failed"] = 1
    return counts


def count_targets(events: list[Event]) -> dict[str, Counter[str]]:
    """A test that has no result did not build or did not run, and counts as one failure."""
    counts: dict[str, Counter[str]] = {}
    for event in events:
        if "testResult" in event:
            label = event["id"]["testResult"]["label"]
            counts.setdefault(label, Counter()).update(count_result(event["testResult"]))
    for event in events:
        if "testSize" in event.get("configured", {}):
            counts.setdefault(event["id"]["targetConfigured"]["label"], Counter(failed=1))
    return counts


def main(events_file: str, bazel_status: str) -> int:
    total: Counter[str] = Counter()
    for label, counts in sorted(count_targets(read_events(Path(events_file))).items()):
        total.update(counts)
        if counts["failed"]:
            print(f"FAILED: {label}")
    if total["failed"] == 0 and (bazel_status != "0" or total["passed"] == 0):
        print(f"FAILED: Bazel ended with status {bazel_status}, and {total['passed']} cases ran")
        total["failed"] = 1
    skipped = f", {total['skipped']} skipped" if total["skipped"] else ""
    print(f"{total['passed']} passed, {total['failed']} failed{skipped}")
    return 1 if total["failed"] else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
