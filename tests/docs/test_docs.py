import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.marks import soaked
from support.processes import ROOT, TIMEOUT

from rbhpc.cases.catalogue import shipped_apps
from rbhpc.cases.geometry_table import GeometryTable
from rbhpc.cases.mesh_table import MeshTable
from rbhpc.cli.main import COMMANDS
from rbhpc.offline.settings import OfflineSettings
from rbhpc.physics.electrothermal import ElectroThermal

DOCS = ROOT / "docs"
LONG = "tutorial-magnet", "tutorial-flow"


@pytest.mark.parametrize(
    "page",
    [soaked(page) if page.stem in LONG else page for page in sorted(DOCS.glob("tutorial-*.md"))],
    ids=lambda page: page.stem,
)
def test_a_tutorial_runs_as_written(page, tmp_path):
    """Shell blocks are run. Any other block is the file that its first line names."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
        if language != "sh":
            (tmp_path / block.split()[1]).write_text(block)
            continue
        options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "timeout": TIMEOUT}
        done = subprocess.run(["bash", "-ec", block], capture_output=True, text=True, **options)
        assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
        printed += done.stdout
    assert ("estimate" if page.stem.endswith(("magnet", "flow", "system")) else "bound") in printed


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *DOCS.rglob("*.md")]:
        for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^)]*)\)", page.read_text()):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name}: {target}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", file.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_every_command_key_and_app_is_documented():
    assert all(f"`{name}" in (DOCS / "commands.md").read_text() for name in COMMANDS)
    magnets = (DOCS / "magnets.md").read_text()
    assert all(
        f"`{key}" in magnets for key in (*ElectroThermal.model_fields, *GeometryTable.model_fields)
    )
    for table in (MeshTable, OfflineSettings):
        assert all(f"`{key}" in (DOCS / "case-file.md").read_text() for key in table.model_fields)
    assert all("## Results" in (DOCS / "apps" / f"{app}.md").read_text() for app in shipped_apps())
