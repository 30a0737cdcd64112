"""What the two formats of FEniCS share: XML, and files of groups beside the mesh."""

import gzip
from pathlib import Path
from xml.etree import ElementTree

from ...core.text import decode

_ENDINGS = ("physical_region", "facet_region", "subdomains", "boundaries", "facets")


def companions(path: Path, suffix: str) -> list[Path]:
    stem = path.name[: -len(suffix)]
    others = (path.with_name(f"{stem}_{ending}{path.name[len(stem) :]}") for ending in _ENDINGS)
    return [other for other in others if other.is_file()]


def parse_xml(path: Path) -> ElementTree.Element:
    """An editor that saves a file in another encoding leaves its declaration as it was."""
    content = path.read_bytes()
    content = gzip.decompress(content) if path.suffix.lower() == ".gz" else content
    return ElementTree.fromstring(decode(content).lstrip())
