"""The object files of cc_library targets and of all that they depend on.

They do not come from CcInfo, which Bazel 9 has only in a version of rules_cc that Bazel 4 cannot load.
"""

ObjectsInfo = provider(
    doc = "What with_objects finds.",
    fields = {"objects": "A depset of position-independent object files."},
)

def _with_objects_impl(target, ctx):
    own = getattr(target[OutputGroupInfo], "compilation_outputs", depset())
    return [ObjectsInfo(objects = depset(
        [file for file in own.to_list() if file.extension == "o"],
        transitive = [dep[ObjectsInfo].objects for dep in getattr(ctx.rule.attr, "deps", [])],
        order = "topological",
    ))]

with_objects = aspect(implementation = _with_objects_impl, attr_aspects = ["deps"])

def objects_of(targets):
    """Those of targets that have the aspect, each target's before those of its dependencies."""
    found = [target[ObjectsInfo].objects for target in targets]
    return depset(transitive = found, order = "topological").to_list()
