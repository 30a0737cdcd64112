"""What the text formats share whose groups list their elements by number."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from re import Pattern

from ...core.errors import require
from ...core.text import read_lines
from ..intake.raw import RawMesh, Shape

Element = tuple[Shape, list[int]]


def add_elements(
    raw: RawMesh, elements: Iterable[Element], name: str = "", number: int | None = None
) -> None:
    rows = defaultdict(list)
    for shape, nodes in elements:
        rows[shape, len(nodes)].append(nodes)
    for (shape, _), listed in rows.items():
        raw.add(shape, listed, name, number)


def with_includes(path: Path, include: Pattern[str], above: tuple[Path, ...] = ()) -> Iterator[str]:
    """A deck's lines. One that matches `include` gives way to those of the file that it names."""
    require(path.resolve() not in above, f"{path} includes itself.")
    for line in read_lines(path):
        if found := include.match(line):
            other = path.parent / found[1].strip("\"' ").replace("\\", "/")
            require(other.is_file(), f"It includes {other}, which does not exist.")
            yield from with_includes(other, include, (*above, path.resolve()))
        else:
            yield line.rstrip()
