"""Builds a library again, with a call before each of its memory accesses."""

def _add_flags_impl(settings, _attr):
    flags = ["-fsanitize=thread", "-g1", "-Wno-error"]
    return {"//command_line_option:copt": settings["//command_line_option:copt"] + flags}

_add_flags = transition(
    implementation = _add_flags_impl,
    inputs = ["//command_line_option:copt"],
    outputs = ["//command_line_option:copt"],
)

def _instrumented_impl(ctx):
    return [ctx.attr.library[0][CcInfo]]

instrumented = rule(
    implementation = _instrumented_impl,
    doc = "`library` and all below it, compiled for ThreadSanitizer but without its runtime.",
    attrs = {
        "library": attr.label(cfg = _add_flags, providers = [CcInfo]),
        "_allowlist_function_transition": attr.label(
            default = "@bazel_tools//tools/allowlists/function_transition_allowlist",
        ),
    },
)
