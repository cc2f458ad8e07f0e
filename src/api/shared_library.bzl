"""A rule for the shared libraries that ship.

cc_binary cannot make them: it links the C++ runtime, and leaves paths into the build tree in the
RUNPATH. This rule runs the toolchain's own link command without either.
"""

load("@bazel_tools//tools/build_defs/cc:action_names.bzl", "ACTION_NAMES")
load("@bazel_tools//tools/cpp:toolchain_utils.bzl", "find_cpp_toolchain")
load("//tools/bazel:libraries.bzl", "SHARED_LINKOPTS")
load("//tools/bazel:objects.bzl", "objects_of", "with_objects")

_CXX_RUNTIME = ["-lstdc++", "-lc++", "-lm"]

def _link_command(ctx, toolchain):
    # Bazel 9 has moved these calls to a version of rules_cc that Bazel 4 cannot load.
    if not hasattr(cc_common, "configure_features"):
        sysroot = ["--sysroot=" + toolchain.sysroot] if toolchain.sysroot else []
        return toolchain.compiler_executable, ["-shared"] + sysroot + ctx.fragments.cpp.linkopts

    features = cc_common.configure_features(
        ctx = ctx,
        cc_toolchain = toolchain,
        requested_features = ctx.features,
        unsupported_features = ctx.disabled_features,
    )
    action = ACTION_NAMES.cpp_link_dynamic_library
    flags = cc_common.get_memory_inefficient_command_line(
        feature_configuration = features,
        action_name = action,
        variables = cc_common.create_link_variables(
            cc_toolchain = toolchain,
            feature_configuration = features,
            is_linking_dynamic_library = True,
            user_link_flags = ctx.fragments.cpp.linkopts,
        ),
    )
    linker = cc_common.get_tool_for_action(feature_configuration = features, action_name = action)
    return linker, [flag for flag in flags if flag not in _CXX_RUNTIME]

def _shared_library_impl(ctx):
    toolchain = find_cpp_toolchain(ctx)
    linker, flags = _link_command(ctx, toolchain)
    output = ctx.actions.declare_file(ctx.label.name)
    objects = objects_of(ctx.attr.deps)

    arguments = ctx.actions.args()
    arguments.add_all(flags)
    arguments.add("-o", output)
    arguments.add("-Wl,-soname," + (ctx.attr.soname or ctx.label.name))
    arguments.add(ctx.file.version_script, format = "-Wl,--version-script=%s")
    arguments.add_all(SHARED_LINKOPTS + ctx.attr.linkopts)
    arguments.add_all(ctx.attr.run_path, format_each = "-Wl,-rpath,%s")
    prefix = ctx.var.get("symalloc_prefix")
    for folder in ctx.attr.installed_run_path if prefix else []:
        # -Wl would split the prefix at its commas.
        arguments.add_all(["-Xlinker", "-rpath=%s/%s" % (prefix, folder)])
    arguments.add_all(objects)
    arguments.add_all(ctx.files.needs, before_each = "-Wl,--no-as-needed")
    arguments.add("-Wl,--as-needed")

    ctx.actions.run(
        executable = linker,
        arguments = [arguments],
        inputs = depset(
            objects + ctx.files.needs + [ctx.file.version_script],
            transitive = [toolchain.all_files],
        ),
        outputs = [output],
        mnemonic = "CppLink",
        use_default_shell_env = True,
    )
    runfiles = ctx.runfiles([output] + ctx.files.needs)
    return [DefaultInfo(files = depset([output]), runfiles = runfiles)]

shared_library = rule(
    implementation = _shared_library_impl,
    doc = "All of `deps` as a shared library.",
    attrs = {
        "deps": attr.label_list(aspects = [with_objects]),
        "installed_run_path": attr.string_list(
            doc = """Folders of --define=symalloc_prefix, if that is given, to search last.

$ORIGIN is the folder of the link, where a library is opened through one.""",
        ),
        "linkopts": attr.string_list(),
        "needs": attr.label_list(doc = "Shared libraries to link, beside libc.", allow_files = True),
        "run_path": attr.string_list(),
        "soname": attr.string(doc = "The rule's name, by default."),
        "version_script": attr.label(allow_single_file = True, mandatory = True),
        "_cc_toolchain": attr.label(default = "@bazel_tools//tools/cpp:current_cc_toolchain"),
    },
    fragments = ["cpp"],
    toolchains = ["@bazel_tools//tools/cpp:toolchain_type"],
)
