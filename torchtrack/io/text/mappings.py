"""YAML files of keys and values, read safely and within limits."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from torchtrack.errors import InputError
from torchtrack.io.limits import DEEPEST_NESTING, LARGEST_SETTINGS
from torchtrack.io.text.decoding import read_text

if TYPE_CHECKING or not yaml.__with_libyaml__:
    from yaml import SafeLoader
else:
    from yaml import CSafeLoader as SafeLoader

_TAG = "tag:yaml.org,2002:"
_TOO_DEEP = f"is nested deeper than the limit of {DEEPEST_NESTING} levels"


class _Loader(SafeLoader):
    """Safe YAML with numbers as people mean them, and with OpenCV's matrices as plain mappings.

    PyYAML itself would read 1e-3 as text, 010 as 8, and 12:30 as 750.
    """

    yaml_implicit_resolvers = {  # noqa: RUF012 - PyYAML's own attribute
        first: [(tag, pattern) for tag, pattern in known if tag.removeprefix(_TAG) in ("bool", "null", "merge")]
        for first, known in SafeLoader.yaml_implicit_resolvers.items()
    }


_Loader.add_implicit_resolver(f"{_TAG}int", re.compile(r"[-+]?(0|[1-9][0-9]*(_[0-9]{3})*)$"), list("-+0123456789"))
_Loader.add_implicit_resolver(
    f"{_TAG}float",
    re.compile(r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|[0-9]+e[-+]?[0-9]+|\.inf)$|\.nan$", re.IGNORECASE),
    list("-+0123456789."),
)
_Loader.add_multi_constructor(f"{_TAG}opencv-", lambda loader, _, node: loader.construct_mapping(node, True))


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the mapping that a YAML file holds. An empty file is an empty mapping."""
    return parse_yaml(read_text(path, LARGEST_SETTINGS), path)


def parse_yaml(text: str, path: Path) -> dict[str, Any]:
    """Return the mapping in a `text` that was read from `path`."""
    # Text from a web page has no-break spaces, which YAML takes for letters.
    text = re.sub(r"(?m)(^|[:,-])([ \xa0]+)", lambda found: found[1] + " " * len(found[2]), text)
    try:
        _check_structure(text, path)
        content = yaml.load(text, _Loader)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        index = error.problem_mark.line if error.problem_mark else 0
        has_tab = re.match(r" *\t", "".join(text.split("\n")[index : index + 1]))
        cause = "it is indented with a tab; use spaces" if has_tab else error.problem
        if "nesting depth" in str(error):  # libyaml reads ahead, and may reach its own limit first
            raise InputError(f"{path}, line {index + 1}: {_TOO_DEEP}") from error
        raise InputError(f"{path}, line {index + 1}: is not valid YAML: {cause}") from error
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError) as error:  # as for `!!bool maybe`
        raise InputError(f"{path}: is not valid YAML: {str(error).partition(chr(10))[0][:100]}") from error
    if not isinstance(content, dict | None):
        raise InputError(f"{path}: expected lines of the form 'key: value'")
    return content or {}


@dataclass
class _Node:
    """How large a part of the file is with its aliases written out."""

    anchor: str | None = None
    size: int = 1  # characters
    depth: int = 0
    keys: set[str] | None = None  # of a mapping
    children: int = 0


def _check_structure(text: str, path: Path) -> None:
    """Refuse deep nesting, aliases that multiply and a repeated key, before anything is built."""
    open_nodes, anchored = [_Node()], dict[str | None, _Node]()

    def refuse(event: yaml.Event, cause: str) -> InputError:
        return InputError(f"{path}, line {event.start_mark.line + 1 if event.start_mark else 1}: {cause}")

    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append(
                _Node(event.anchor, depth=1, keys=set() if type(event) is yaml.MappingStartEvent else None)
            )
            if len(open_nodes) > DEEPEST_NESTING + 1:
                raise refuse(event, _TOO_DEEP)
            continue
        if isinstance(event, yaml.CollectionEndEvent):
            node = open_nodes.pop()
        elif isinstance(event, yaml.ScalarEvent):
            node, keys = _Node(event.anchor, 1 + len(event.value)), open_nodes[-1].keys
            if keys is not None and open_nodes[-1].children % 2 == 0:
                if event.value in keys and event.value != "<<":
                    raise refuse(event, f"{event.value[:40]} is given twice")
                keys.add(event.value)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchored:
                raise refuse(event, f"*{event.anchor} refers to nothing that ends before it")
            node = anchored[event.anchor]
        else:
            continue
        anchored[node.anchor], parent = node, open_nodes[-1]
        parent.size, parent.depth = parent.size + node.size, max(parent.depth, node.depth + 1)
        parent.children += 1
        if len(open_nodes) + node.depth > DEEPEST_NESTING + 1:
            raise refuse(event, _TOO_DEEP)
        if parent.size > LARGEST_SETTINGS:
            raise refuse(event, f"its aliases expand beyond the limit of {LARGEST_SETTINGS // 10**6} MB")
