"""The imports of `src` point one way: between the layers, and between the sub-folders of each."""

import re
from functools import cache
from graphlib import CycleError, TopologicalSorter

import pytest
from conftest import ROOT

SOURCE = ROOT / "src"


def module_of(path):
    parts = path.relative_to(SOURCE).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


FILES = {module_of(path): path for path in SOURCE.rglob("*.rs")}


def leaves(tree):
    """The paths of a `use` tree: a::{b, c::d} has a::b and a::c::d."""
    while group := re.search(r"((?:\w+::)*)\{([^{}]*)\}", tree):
        members = [group[1] + member.strip() for member in group[2].split(",") if member.strip()]
        tree = tree[: group.start()] + ",".join(members) + tree[group.end() :]
    return [tuple(leaf.split(" as ")[0].split("::")) for leaf in tree.split(",")]


def absolute(path, here):
    """A path from the crate's root, or None for another crate's."""
    if path[0] == "crate":
        return path[1:]
    if path[0] == "super":
        return absolute(path[1:], here[:-1]) or here[:-1] + path[1:]
    return here + path if here + path[:1] in FILES else None


@cache
def code(module):
    """Without its comments and its tests."""
    return re.sub(r"//.*", "", FILES[module].read_text().split("#[cfg(test)]\nmod tests {")[0])


def uses(module, visibility):
    trees = re.findall(rf"^\s*{visibility}use ([^;]+);", code(module), flags=re.MULTILINE)
    return [path for tree in trees for leaf in leaves(tree) if (path := absolute(leaf, module))]


def home(path):
    """The module that defines an item, through any re-exports."""
    module = next(path[:length] for length in range(len(path), -1, -1) if path[:length] in FILES)
    exported = [other for other in uses(module, r"(?:pub\S* )?") if other[-1:] == path[len(module) :][:1]]
    return home(exported[0]) if exported and exported[0] != path else module


def imports(module):
    body = re.sub(r"^\s*(pub\S* )?use [^;]+;", "", code(module), flags=re.MULTILINE)
    inline = [absolute(tuple(path.split("::")), module) for path in re.findall(r"\b(?:crate|super)(?:::\w+)+", body)]
    return {home(path) for path in uses(module, "") + inline}


def members(folder):
    """For each file and sub-folder of a folder, the others that it imports. The folder's mod.rs is one of its files."""

    def member(module):
        name = module[len(folder) :][:1]
        return "/".join(folder + (name or ("mod",)))

    graph = {}
    for module in FILES:
        if module[: len(folder)] == folder and not {"tests", "testing", "fuzzing"} & set(module):
            inside = {member(other) for other in imports(module) if other[: len(folder)] == folder}
            graph.setdefault(member(module), set()).update(inside - {member(module)})
    return graph


def test_each_layer_uses_only_those_above_it():
    order = re.findall(r"^mod (\w+);", (SOURCE / "lib.rs").read_text(), flags=re.MULTILINE)
    graph = members(())
    assert "mesh" in graph["flow"]
    upwards = [(user, used) for user in order for used in graph[user] if used not in order[: order.index(user)]]
    assert not upwards


@pytest.mark.parametrize("layer", sorted(path.name for path in SOURCE.iterdir() if path.is_dir()))
def test_no_import_circle_crosses_sub_folders(layer):
    graph = members((layer,))
    for folder in (member for member in graph if (SOURCE / member).is_dir()):
        reached, frontier = set(), {folder}
        while frontier := {used for user in frontier for used in graph.get(user, ())} - reached:
            reached |= frontier
        if folder in reached:
            with pytest.raises(CycleError) as circle:
                TopologicalSorter({user: graph[user] for user in reached & set(graph)}).prepare()
            pytest.fail(f"{folder} imports itself, in a circle such as {circle.value.args[1]}")
