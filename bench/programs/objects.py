"""Builds, serialises, indexes and drops records, as a data-handling script does."""

import json
import random

generator = random.Random(1)
total = 0
for _ in range(3):
    records = [
        {"name": f"user{i}", "tags": [str(i * k) for k in range(generator.randrange(8))]}
        for i in range(9_000)
    ]
    index: dict[str, list[str]] = {}
    for record in json.loads(json.dumps(records)):
        for tag in record["tags"]:
            index.setdefault(tag[-3:], []).append(record["name"].upper())
    total += sum(len(" ".join(sorted(names))) for names in index.values())
print(total)
