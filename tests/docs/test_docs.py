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


def run_tutorial(text, folder):
    """Shell blocks are run. Any other block is the file that its first line names."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language != "sh":
            (folder / block.split()[1]).write_text(block)
            continue
        options = {"cwd": folder, "env": os.environ | {"PATH": path}, "timeout": TIMEOUT}
        done = subprocess.run(["bash", "-ec", block], capture_output=True, text=True, **options)
        assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
        printed.append(done.stdout)
    return printed


@pytest.mark.parametrize(
    "page",
    [soaked(page) if page.stem in LONG else page for page in sorted(DOCS.glob("tutorial-*.md"))],
    ids=lambda page: page.stem,
)
def test_a_tutorial_runs_as_written(page, tmp_path):
    blocks = run_tutorial(page.read_text(), tmp_path)
    printed = "".join(blocks)
    assert ("estimate" if page.stem.endswith(("magnet", "flow", "system")) else "bound") in printed
    assert "source_of" not in printed.partition("relative H1")[2]
    assert "relative H1\n\n" not in printed, "a table without rows"
    if page.stem == "tutorial-pde":
        assert "bound" in blocks[-1]


@pytest.mark.soak
def test_the_pde_tutorial_runs_with_its_nonlinear_term(tmp_path):
    text = (DOCS / "tutorial-pde.md").read_text().replace("decay * c * v", "decay * c**2 * v")
    assert "estimate" in run_tutorial(text, tmp_path)[-1]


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
