"""The interactive page in headless Chromium, against Python's answers."""

import runpy
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from support import processes
from support.marks import soaked
from support.problems import app

import rbhpc
from rbhpc.cases.stored_model import StoredModel
from rbhpc.cases.stored_system import open_stored
from rbhpc.core import sampling
from rbhpc.online.export.page import interactive_page
from rbhpc.online.results import widest
from rbhpc.studies.fields.of_models import stored_picture
from rbhpc.studies.fields.scenes import stored_scene

pytestmark = [
    pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed"),
    pytest.mark.xdist_group("page"),
]
FIXTURES = processes.ROOT / "tests" / "fixtures"
QUIET = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=QUIET.split()
        )


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page from a file. It may raise no error, and ask for nothing else."""
    page, faults = browser.new_page(viewport={"width": 1400, "height": 900}), []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda own: own.url.endswith("/page.html") or faults.append(own.url))

    def opened(text):
        (tmp_path / "page.html").write_text(text, encoding="utf-8")
        page.goto((tmp_path / "page.html").as_uri())
        page.wait_for_selector("#sweep[aria-busy=false]")
        return page

    yield opened
    page.screenshot(path=tmp_path / "page.png")
    page.close()
    assert not faults


def enter(page, point):
    for index, value in enumerate(point):
        page.fill(f"#number-{index}", repr(float(value)))
        page.press(f"#number-{index}", "Enter")


def assert_answers_as_python(page, model):
    point = [float(own.input_value()) for own in page.locator("#inputs [type=text]").all()]
    with warnings.catch_warnings(action="ignore"):
        result = model.evaluate(point)
    rows = page.eval_on_selector_all(
        "#outputs tbody tr",
        "rows => rows.map(r => [{...r.dataset}, [...r.cells].map(c => c.textContent)])",
    )
    assert ("Answered" in page.inner_text("#status")) == (result.status == 0)
    for (name, answer), (exact, cells) in zip(result.items(), rows, strict=True):
        error, lower, upper = widest(answer)
        assert cells[0] == name and float(exact["value"]) == pytest.approx(answer.value, rel=1e-9)
        assert float(exact["error"]) == pytest.approx(error, rel=1e-4, abs=1e-13)
        assert [float(exact["lower"]), float(exact["upper"])] == pytest.approx([lower, upper])
        # As people read them: nothing is rounded to the unsafe side.
        assert abs(float(cells[1]) - answer.value) <= 0.06 * error + 1e-9 * abs(answer.value)
        assert float(cells[3][2:]) >= float(exact["error"]) * (1 - 1e-12)
        assert float(cells[5]) <= float(exact["lower"]) and float(exact["upper"]) <= float(cells[6])


def assert_field_as_python(page, stored, name, tolerance):
    point = sampling.random(stored.model.space, 1, 1)[0]
    enter(page, point)
    values = stored_picture(stored, point).values[name]
    values = np.linalg.norm(values, axis=1) if values.shape[1] > 1 else values
    ends = [float(page.get_attribute(own, "data-value")) for own in ("#least", "#greatest")]
    wanted = [np.nanmin(values), np.nanmax(values)]
    assert ends == pytest.approx(wanted, abs=tolerance * np.ptp(wanted))


def pictures(page):
    return page.eval_on_selector_all("#pictures canvas", "all => all.map(c => c.toDataURL())")


@pytest.mark.parametrize(
    "kind", ["refined", *map(soaked, ("transient", "system", "scm-dual", "modal", "proved"))]
)
def test_a_page_answers_as_python_does(show, kind):
    model = rbhpc.load(FIXTURES / f"format2-{kind}.h5")
    page = show(interactive_page(model, kind))
    enter(page, sampling.random(model.space, 1)[0])
    assert_answers_as_python(page, model)


def test_a_time_between_steps_shows_the_step_used(show):
    model = rbhpc.load(FIXTURES / "format1-parabolic-euler.h5")
    grid, page = model.time_grid, show(interactive_page(model, "transient"))
    page.fill(f"#number-{grid.column}", str(2.7 * grid.step))
    page.press(f"#number-{grid.column}", "Enter")
    assert float(page.input_value(f"#number-{grid.column}")) == pytest.approx(3 * grid.step)
    assert "the time step nearest to" in page.inner_text("#status")


def test_the_keyboard_serves_and_users_text_stays_text(show, root_model):
    model, hostile = rbhpc.load(root_model), '</script><img src=x onerror="a()"><!-- $title é'
    output = replace(model.outputs[0], name=hostile, unit=hostile)
    record = {"case": {"description": hostile}}
    model = replace(model, outputs=(output,), caveats=(hostile,), record=record)
    page = show(interactive_page(model, hostile))
    assert page.title() == page.inner_text("header p") == page.inner_text("#remarks") == hostile
    assert page.locator("img").count() == 0
    for key in ("Tab", "Tab", "End", "ArrowLeft", "Tab", "Tab", "End"):
        page.keyboard.press(key)
    assert [page.input_value(f"#number-{index}") for index in (0, 1)] == ["3.975", "2"]
    assert_answers_as_python(page, model)
    # Over a from -1 to 4, there is no root at the first 8 of 41 points, and a double one at the next.
    page.wait_for_selector("#sweep[aria-busy=false]")
    line = np.array([p.split(",") for p in page.get_attribute(".curve", "points").split()], float)
    assert page.locator(".flag").count() in (8, 9)
    assert np.corrcoef(line[-32:, 1], np.sqrt(np.linspace(-1, 4, 41)[-32:]))[0, 1] < -1 + 1e-9
    page.fill("#number-0", "2,5")
    page.press("#number-0", "Enter")
    assert "for a is no plain number" in page.inner_text("#status")
    assert "a needs a number from -1 to 4 m" in page.inner_text("#status")
    assert page.get_attribute("#outputs tbody tr", "data-value") == "NaN"


def test_a_solid_has_its_field_on_the_surface_and_in_a_section_and_turns(show):
    problem = app("ring", "mesh.settings.radial_cells=2")
    stored = StoredModel(FIXTURES / "format2-estimated.h5", problem)
    page = show(interactive_page(stored.model, "ring", stored_scene(stored)))
    assert_field_as_python(page, stored, "T", 1e-3)
    before, box = pictures(page), page.locator("#pictures canvas").first.bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 160, box["y"] + 120)
    page.mouse.up()
    dragged = pictures(page)
    page.keyboard.press("ArrowUp")
    assert len({*before, *dragged, *pictures(page)}) == 6


@pytest.mark.soak
@pytest.mark.parametrize(
    ("name", "field", "setting"),
    [
        ("bitter", "T", "offline.tolerance=1e-3"),
        ("venturi", None, "offline.max_size=4"),
        ("membrane", None, "offline.max_size=6"),
    ],
)
def test_the_command_draws_thinned_moving_and_modal_fields(show, tmp_path, name, field, setting):
    processes.rbhpc(
        "offline", name, *processes.sets(setting, "offline.validation_size=2"), cwd=tmp_path
    )
    processes.rbhpc("export", f"{name}.h5", "--html", "out.html", cwd=tmp_path)
    text, stored = (
        (tmp_path / "out.html").read_text(),
        open_stored(tmp_path / f"{name}.h5", None, None),
    )
    assert len(text) < 3e6 and str(processes.ROOT) not in text and str(tmp_path) not in text
    page = show(text)
    field = field or next(iter(stored_picture(stored, stored.model.space.centre).values))
    assert_field_as_python(page, stored, field, 0.02)
    assert_answers_as_python(page, stored.model)


@pytest.mark.soak
def test_a_system_is_drawn_with_each_component_in_its_place(show, tmp_path):
    wall = runpy.run_path(str(processes.ROOT / "tests" / "systems" / "test_cases.py"))
    wall["write"](tmp_path)
    processes.rbhpc("offline", "wall.toml", cwd=tmp_path)
    processes.rbhpc("export", "wall.h5", "--html", "out.html", cwd=tmp_path)
    for file in ("wall.h5", "wall.components/a.h5", "out.html"):
        assert bytes(tmp_path) not in (tmp_path / file).read_bytes()
    page = show((tmp_path / "out.html").read_text())
    enter(page, [2, 4])
    hottest = wall["in_one_piece"](2, 4, np.linspace(0, 3, 301))[1].max()
    ends = [float(page.get_attribute(own, "data-value")) for own in ("#least", "#greatest")]
    assert ends == pytest.approx([2, hottest], abs=0.02)
