"""The columns that a command wants, and finding them among a header's cells."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..errors import known_name, require
from ..parameters import ParameterSpace

_NAME_AND_UNIT = tuple(
    re.compile(pattern, re.DOTALL)
    for pattern in (
        r"(.+?) ?\[(.*)\]",
        r"([^/]+?) ?\((.*)\)",
        r"(.+?)(?:,| in | ?/)(.+)",
    )
)
# A cell longer than this is prose. The patterns above take a time that grows as its square.
MAX_HEADING_LENGTH = 200
# difflib's ratio for two swapped letters in five, as in "alpah".
_LEAST_LIKENESS = 0.8


@dataclass(frozen=True)
class Column:
    """`unit` is the one to convert to. `header` is the file's name for it, where that is not `name`.

    A command takes a default for a column that `has_default`, so a misspelt one is refused.
    A column that `is_time` may hold times of day, and may be headed "time". One that states no unit
    has that of the column that it `follows`.
    """

    name: str
    unit: str = ""
    is_required: bool = True
    has_default: bool = False
    is_difference: bool = False
    is_time: bool = False
    header: str | None = None
    follows: str | None = None


@dataclass(frozen=True)
class Lookup:
    """What a user says of a file: `headers` for our names, each perhaps with a unit, and a `sheet`."""

    headers: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None

    def applied(self, columns: Sequence[Column]) -> list[Column]:
        names = [column.name for column in columns]
        own = {known_name("column to read", name, names): h for name, h in self.headers.items()}
        require(len(own) == len(self.headers), "A column is named twice, in two letter cases.")
        return [
            replace(c, header=own[c.name], is_required=True) if c.name in own else c
            for c in columns
        ]


def parameter_columns(space: ParameterSpace, fixed: Collection[str] = ()) -> list[Column]:
    return [
        Column(p.name, p.unit, is_required=p.nominal is None, has_default=p.nominal is not None)
        for p in space.parameters
        if p.name not in fixed
    ]


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """None if it states no unit.

    >>> name_and_unit("h (W/(m^2 K))"), name_and_unit("V / mV"), name_and_unit("V")
    (('h', 'W/(m^2 K)'), ('V', 'mV'), ('V', None))
    """
    heading = _tidy(heading)
    for pattern in _NAME_AND_UNIT if len(heading) <= MAX_HEADING_LENGTH else ():
        if match := pattern.fullmatch(heading):
            return match[1].strip(), match[2].strip()
    return heading, None


def find_columns(cells: Sequence[str], columns: Sequence[Column]) -> dict[str, list[int]]:
    """By name, the cells that stand for each column; those that no cell names are left out."""
    whole, bare = list(map(_tidy, cells)), [name_and_unit(cell)[0] for cell in cells]

    def spelt(column: Column) -> list[str]:
        header = column.header
        return [column.name] if header is None else [_tidy(header), name_and_unit(header)[0]]

    def search(column: Column, spellings: list[list[str]], fold: bool) -> list[int]:
        for wanted in spelt(column):
            wanted = wanted.casefold() if fold else wanted
            for texts in spellings:
                if wanted in texts:
                    return [index for index, text in enumerate(texts) if text == wanted]
        return []

    found = {column.name: search(column, [whole, bare], fold=False) for column in columns}
    # Letter case counts only where it tells two names apart.
    taken = {index for indices in found.values() for index in indices}
    folded = [
        ["" if i in taken else t.casefold() for i, t in enumerate(own)] for own in (whole, bare)
    ]
    names = [spelt(column)[-1].casefold() for column in columns if not found[column.name]]
    for column in columns:
        # Before the other letter case, for T is a temperature far more often than the time.
        if not found[column.name] and column.is_time and column.header is None:
            found[column.name] = search(Column("time"), folded, fold=True)
        if not found[column.name] and names.count(spelt(column)[-1].casefold()) == 1:
            found[column.name] = search(column, folded, fold=True)
    return {name: indices for name, indices in found.items() if indices}


def nearly_names(heading: str, name: str) -> bool:
    """Whether a reader might take the heading for that name.

    >>> [nearly_names(cell, "T_w") for cell in ("Tw", "T_w_degC", "T_ww [K]", "Time")]
    [True, True, True, False]
    """
    heading, name = name_and_unit(heading)[0].casefold()[:MAX_HEADING_LENGTH], name.casefold()
    ours, theirs = (re.sub(r"[\W_]", "", text) for text in (name, heading))
    if not (ours and theirs):
        return False
    is_word = re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W\d_])", heading) is not None
    if len(ours) == 1:
        # One letter is a word in too many headings, unless it comes first.
        return (is_word and heading.startswith(name)) or set(theirs) == {ours}
    differences = sum(a != b for a, b in zip(name, heading, strict=False))
    is_slip = len(name) == len(heading) > 2 and differences == 1
    return (
        is_word or is_slip or difflib.SequenceMatcher(None, ours, theirs).ratio() >= _LEAST_LIKENESS
    )


def _tidy(heading: str) -> str:
    return " ".join(heading.split())
