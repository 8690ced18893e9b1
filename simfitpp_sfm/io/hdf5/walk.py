"""Find the objects in a file under each name that links give them."""

from collections import deque
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

from ...errors import InputError
from .file import Hdf5, Node, is_dataset, is_group

Describe = Callable[[str, Node, Hashable], Any]  # from a name, its object and that one's identity
_DEEPEST_NAME = 64  # folders in an image name
_SPARE_NAMES = 50_000  # links among folders can make endlessly many, so there are only these and some for each object
_NAMES_PER_OBJECT = 10


class _Child(NamedTuple):
    name: str
    is_hard: bool
    identity: Hashable
    found: Any  # None for a folder


def walk(file: Hdf5, describe: Describe) -> Iterator[tuple[str, Any]]:
    """Each name with what `describe` makes of its object, or with the InputError that opening it gives.

    A group is entered if `describe` returns None for it. Names that pass no soft or external link come first.
    """
    described: dict[Hashable, Any] = {}
    listings: dict[Hashable, list[_Child]] = {}
    direct: deque[tuple[str, _Child, tuple[Hashable, ...]]] = deque()
    linked = direct.copy()
    direct.append(("", _Child("", True, file.identity(file.root), None), ()))
    repeats = 0
    while queue := direct or linked:
        path, child, above = queue.popleft()
        if child.found is not None:
            yield path, child.found
            continue
        if child.identity not in listings:
            listings[child.identity] = list(_children(file, path, describe, described))
        elif repeats > _SPARE_NAMES + _NAMES_PER_OBJECT * len(described) or above.count(child.identity) > 1:
            continue  # a circle is followed once, as for a link from `images` to the root
        else:
            repeats += len(listings[child.identity])
        if len(above) < _DEEPEST_NAME:
            above = *above, child.identity
            for each in listings[child.identity]:
                (queue if each.is_hard else linked).append((_join(path, each.name), each, above))


def _children(file: Hdf5, path: str, describe: Describe, described: dict[Hashable, Any]) -> Iterator[_Child]:
    group = file.open(file.root, path)
    for name in file.children(group):
        try:
            with file.reading(repr(_join(path, name))):
                node = file.open(group, name)
                if not (is_group(node) or is_dataset(node)):
                    continue
                if (identity := file.identity(node)) not in described:
                    described[identity] = describe(_join(path, name), node, identity)
                yield _Child(name, file.is_hard_link(group, name), identity, described[identity])
        except InputError as fault:
            yield _Child(name, False, None, fault.with_traceback(None))


def _join(path: str, name: str) -> str:
    return f"{path}/{name}" if path else name
