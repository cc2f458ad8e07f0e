exports_files(
    glob(["*.sh"]),
    visibility = ["//tests/cli:__pkg__"],
)
