# Each script, and the processes of it that must be seen to take malloc from the proxy.
PROGRAMS = {
    "git": ["git"],
    "gxx": [
        "as",
        "cc1plus",
        "ld",
    ],
    "python": ["python3"],
    "redis": ["redis-server"],
    "sort": ["sort"],
    "sqlite": ["sqlite3"],
}

[
    sh_test(
        name = name + "_test",
        size = "medium",
        srcs = ["same_output.sh"],
        args = [
            "$(rootpath //src/api:libsymalloc_proxy.so.0)",
            "$(rootpath %s.sh)" % name,
        ] + processes,
        data = [
            name + ".sh",
            "//src/api:libsymalloc.so.0",
            "//src/api:libsymalloc_proxy.so.0",
        ],
    )
    for name, processes in PROGRAMS.items()
]
