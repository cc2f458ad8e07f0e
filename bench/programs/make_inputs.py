"""Writes the seeded inputs of z3, git and Redis into the current folder."""

import random
import subprocess
from pathlib import Path


def scheduling_problem(generator: random.Random) -> str:
    jobs, machines, deadline = 13, 10, 112
    lines = []
    tasks: list[list[tuple[str, int]]] = [[] for _ in range(machines)]
    for job in range(jobs):
        ready = "0"
        for machine in generator.sample(range(machines), machines):
            start, length = f"start{job}_{machine}", generator.randint(1, 9)
            lines += [f"(declare-const {start} Int)", f"(assert (>= {start} {ready}))"]
            ready = f"(+ {start} {length})"
            for other, other_length in tasks[machine]:
                lines.append(
                    f"(assert (or (>= {other} {ready}) (>= {start} (+ {other} {other_length}))))"
                )
            tasks[machine].append((start, length))
        lines.append(f"(assert (<= {ready} {deadline}))")
    return "\n".join(lines + ["(check-sat)\n"])


def git_history(generator: random.Random) -> str:
    def line() -> str:
        return " ".join(f"word{generator.randrange(500)}" for _ in range(6)) + "\n"

    files = [[line() for _ in range(200)] for _ in range(40)]
    stream = []
    for commit in range(500):
        stream.append(f"commit refs/heads/main\ncommitter A <a> {commit} +0000\ndata 0\n")
        for number in generator.sample(range(len(files)), 3):
            for _ in range(8):
                files[number][generator.randrange(200)] = line()
            text = "".join(files[number])
            stream.append(f"M 644 inline file{number}\ndata {len(text)}\n{text}\n")
    return "".join(stream)


def redis_commands(generator: random.Random) -> str:
    def command() -> str:
        key, value = generator.randrange(20_000), "v" * (8 << generator.randrange(7))
        return generator.choice([
            f"SET text{key} {value}",
            f"APPEND text{key} {value}",
            f"DEL text{key}",
            f"LPUSH list{key % 500} {value}",
            f"HSET hash{key % 2000} {key} {value}",
            f"ZADD ranks{key % 20} {key} member{key}",
        ])

    return "".join(command() + "\r\n" for _ in range(50_000))


def main() -> None:
    Path("schedule.smt2").write_text(scheduling_problem(random.Random(1)))
    Path("redis.commands").write_text(redis_commands(random.Random(1)))
    subprocess.run(["git", "init", "--quiet", "--bare", "history.git"], check=True)
    subprocess.run(["git", "--git-dir=history.git", "fast-import", "--quiet"], check=True,
                   input=git_history(random.Random(1)), text=True)


if __name__ == "__main__":
    main()
