"""`diffaero steer` as a process of its own, with its page in headless Chromium."""

import csv
import http.client
import re
import shlex
import shutil
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright
from typer.testing import CliRunner

import diffaero as da
from diffaero.cli.app import app

NAME = "<img src=x onerror=alert(1)>$$p$$.py"
COST, RANGE = "</script><u>cost</u> @x @{y} $index $$c$$ \\(t\\) \\[u\\]", "=<img src=y>{{ 7 * 7 }}$$r$$ &amp; `w`"
VARIABLE, FOLDER = "<u>$$v$$</u>, \"größe\"; 'q'", "<u>run $(x) 'q'"
SOURCE = f"""
import dataclasses
import jax.numpy as jnp
import diffaero as da
from diffaero.core.description import Objective

variables = [da.Variable({VARIABLE!r}, 0, 1), da.Variable("waste", 0, 1)]
plain = da.Problem.from_function(lambda x: jnp.stack([x[0] ** 2, 100 * (x[1] - x[0] - 1)]), variables=variables)
objectives = Objective({COST!r}), Objective({RANGE!r}, "km", maximize=True)
problem = plain.described_as(dataclasses.replace(plain.description, objectives=objectives))
"""
# A background job inherits Ctrl-C ignored, so give the command what a terminal would.
COMMAND = """
import signal, sys, diffaero.cli
assert "bokeh" not in sys.modules, "Importing diffaero has imported Bokeh."
signal.signal(signal.SIGINT, signal.default_int_handler)
diffaero.cli.main()
"""
PATIENCE = 180  # Seconds, for a loaded machine. Nothing waits this long unless it fails.
HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


class Server:
    """The command on one folder: for a new run at first, and for the stored one after each end."""

    def __init__(self, place):
        (place / NAME).write_text(SOURCE, "utf-8")
        self.problem, self.folder, self.process = f"{place / NAME}:problem", place / FOLDER, None

    def start(self):
        new = ["--problem", self.problem, "--optimizer", "nsga2", "--set", "population_size=20"]
        line = [sys.executable, "-c", COMMAND, "steer", self.folder, *([] if self.folder.exists() else new)]
        self.process = subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        printed = next((line for line in self.process.stdout if "cpu_aot_loader" not in line), "")  # JAX 0.10.1's log.
        found = re.search(r"http://127\.0\.0\.1:(\d+)/", printed)
        assert found, printed + self.end(signal.SIGKILL)
        self.address, self.port = found[0], int(found[1])

    def end(self, press):
        self.process.send_signal(press)
        return self.process.communicate(timeout=PATIENCE)[0]

    def status(self, path, headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        connection.request("GET", path, headers=headers)
        status = connection.getresponse().status
        connection.close()
        return status

    @property
    def generations(self):
        return len(da.load(self.folder).history["generation"])


@pytest.fixture(scope="module")
def command(tmp_path_factory, quick_compiles):
    yield (command := Server(tmp_path_factory.mktemp("steered")))
    command.process.kill()


@pytest.fixture
def server(command):
    if command.process is None or command.process.poll() is not None:
        command.start()
    return command


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"], timeout=1000 * PATIENCE)
        yield (context := launched.new_context(viewport={"width": 1000, "height": 1000}))
        context.close()


@pytest.fixture
def open_tab(browser, server):
    """Opens the page, paused. No tab may meet an error in a script, or ask another address for anything."""
    faults, own = [], (server.address, "blob:", "data:")

    def open_tab():
        tab = browser.new_page()
        tab.set_default_timeout(1000 * PATIENCE)
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("dialog", lambda dialog: faults.append(dialog.message))
        tab.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        tab.goto(server.address)
        tab.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
        return tab

    yield open_tab
    for tab in browser.pages:
        tab.close()
    assert not faults


def generation(tab):
    return int(tab.locator("#generation").inner_text().replace(",", ""))


def press(tab, label):
    tab.get_by_role("button", name=label).click()


def pause(tab):
    press(tab, "Pause")
    expect(tab.locator("#activity")).to_have_text("paused")


def run_a_little(tab):
    expect(tab.locator("#activity")).to_have_text("paused")
    before = generation(tab)
    press(tab, "Run")
    expect(tab.locator("#generation")).not_to_have_text(re.compile(f"^({before}|{before + 1})$"))
    return generation(tab)


def type_goal(tab, axis, text):
    tab.locator(f".goal{axis} input").fill(text)
    tab.keyboard.press("Enter")


def drag_goal(tab, axis, depth):
    """From the top of the plot to this share of its height."""
    box = tab.locator(".parallel").bounding_box()
    x = box["x"] + box["width"] * (axis + 0.5) / 2
    tab.mouse.move(x, box["y"] + 15 + 100 * (depth == 0))
    tab.mouse.down()
    tab.mouse.move(x + 5, box["y"] + 5 + depth * box["height"], steps=4)
    tab.mouse.up()


def export(tab, label):
    with tab.expect_download() as caught:
        tab.get_by_role("link", name=label).click()
    header, *rows = csv.reader(caught.value.path().read_text("utf-8-sig").splitlines())
    return caught.value, header, np.array(rows, float)


def test_the_population_follows_a_dragged_goal_and_is_exported(server, open_tab):
    tab = open_tab()
    expect(tab.locator("#inside")).to_have_text("20")
    drag_goal(tab, 1, 0.8)
    expect(tab.locator(".goal1 input")).not_to_have_value("")
    goal = float(tab.locator(".goal1 input").input_value())
    assert 150 < goal < 200  # Down is better: for this objective, towards the most that there can be.
    expect(tab.locator("#inside")).to_have_text(re.compile(r"^\d$"))

    press(tab, "Run")
    expect(tab.locator("#inside")).to_have_text("20")
    pause(tab)
    stored = da.load(server.folder)
    assert (stored.goals, server.generations) == ({RANGE: goal}, generation(tab))
    assert np.all(-stored.population.f[:, 1] >= goal)

    download, header, rows = export(tab, "Export all in the region")
    assert header == [VARIABLE, "waste", COST, f"'{RANGE} [km]"]
    assert download.path().read_bytes() == (server.folder / "front.csv").read_bytes()
    again = CliRunner().invoke(app, ["evaluate", server.problem, str(download.path())]).stdout
    np.testing.assert_allclose(np.loadtxt(again.splitlines(), delimiter=",", skiprows=1, usecols=range(4)), rows)
    listed = export(tab, "Export these")[2]
    assert len(listed) == tab.locator("tr").count() - 1 == min(8, len(rows))
    assert set(map(tuple, listed)) <= set(map(tuple, rows))

    type_goal(tab, 1, "250")
    expect(tab.locator("#verdict")).to_have_text("No design found so far is in the region.")
    download, _, nearest = export(tab, "Export these")
    assert (download.suggested_filename, nearest[0, 3]) == ("nearest.csv", rows[:, 3].max())
    drag_goal(tab, 1, 0)
    expect(tab.locator(".goal1 input")).to_have_value("")


def test_markup_in_names_shows_as_text(open_tab):
    tab = open_tab()
    assert tab.title() == tab.locator("h1").inner_text() == f"{NAME}:problem"
    expect(tab.locator(".title .remark")).to_have_text(f"nsga2, seed 0, in {FOLDER}")
    expect(tab.locator(".goals b")).to_have_text([COST, f"{RANGE} [km]"])
    expect(tab.locator("tr").first.locator("th")).to_have_text(["", COST, f"{RANGE} [km]", VARIABLE, "waste"])
    expect(tab.locator("select").first.locator("option")).to_have_text([COST, RANGE])
    label = "Bokeh.documents[0].get_model_by_name('scatter').below[0].axis_label"
    assert tab.evaluate(f"{label}.type + ' ' + {label}.text").split() == f"PlainText {COST}, less is better".split()
    type_goal(tab, 0, "<u>low</u>")
    expect(tab.get_by_role("alert")).to_contain_text(f"The goal for {COST} is '<u>low</u>'.")
    expect(tab.locator("tr")).not_to_have_count(1)
    point = tab.evaluate("""() => {
        const plot = Bokeh.index.get_one(Bokeh.documents[0].get_model_by_name("scatter"))
        const {x, y} = plot.model.renderers[1].data_source.data
        return {x: plot.frame.x_scale.compute(x.at(-2)), y: plot.frame.y_scale.compute(y.at(-2))}
    }""")
    tab.locator(".scatter").hover(position=point)
    expect(tab.locator(".bk-tooltip-row-label")).to_have_text([f"{COST}:", f"{RANGE} [km]:"])
    assert tab.locator("img, u, mjx-container").count() == 0


def test_two_tabs_see_one_run_and_closing_one_loses_nothing(server, open_tab):
    first, second = open_tab(), open_tab()
    type_goal(first, 0, "0.5")
    expect(second.locator(".goal0 input")).to_have_value("0.5")
    shown = run_a_little(first)
    first.close()
    assert server.generations >= shown
    pause(second)
    before = server.generations
    press(second, "Step")
    expect(second.locator("#generation")).to_have_text(f"{before + 1:,}")
    assert server.generations == before + 1


def test_only_the_pages_own_address_is_answered(server):
    listening = [c.laddr for c in psutil.Process(server.process.pid).net_connections() if c.status == "LISTEN"]
    assert listening == [("127.0.0.1", server.port)]
    foreign = [
        {"Origin": "http://other.invalid"},
        {"Origin": "http://127.0.0.1"},
        {"Origin": "null"},
        {"Host": f"other.invalid:{server.port}"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
    ]
    for path, headers in (("/", {}), ("/region.csv", {}), ("/autoload.js", {}), ("/ws", HANDSHAKE)):
        assert {server.status(path, headers | more) for more in foreign} == {403}
    own = {"Host": f"localhost:{server.port}", "Origin": f"http://localhost:{server.port}"}
    assert server.status("/region.csv", own) == 200


def test_a_second_server_on_the_folder_is_refused(server):
    result = CliRunner().invoke(app, ["steer", str(server.folder)])
    assert result.exit_code == 2
    assert "in use by another" in result.stderr


@pytest.mark.slow
def test_killing_the_server_loses_no_generation_that_was_shown(server, open_tab):
    tab = open_tab()
    run_a_little(tab)
    server.end(signal.SIGKILL)
    expect(tab.get_by_text("connection was lost")).to_be_visible()
    assert server.generations >= generation(tab)


@pytest.mark.slow
def test_a_killed_run_resumes_as_if_unbroken(server, open_tab):
    tab = open_tab()
    run_a_little(tab)
    type_goal(tab, 0, "0.3")
    expect(tab.locator("#generation")).to_have_text(re.compile(r"\d\d"))
    server.end(signal.SIGKILL)
    stored = da.load(server.folder)
    problem, optimizer = da.get_problem(server.problem), da.optimizers.NSGA2(population_size=20)
    total = server.generations + 2
    unbroken = da.minimize(problem, optimizer, goals=stored.goal_schedule, max_generations=total)
    np.testing.assert_array_equal(da.resume(server.folder, problem=problem, max_generations=total).x, unbroken.x)


@pytest.mark.slow
def test_ctrl_c_ends_cleanly(server):
    assert server.status("/region.csv", {}) == 200
    printed = server.end(signal.SIGINT)
    assert server.process.returncode == 0
    assert printed.endswith(f"saved. To go on: diffaero steer {shlex.quote(str(server.folder))}\n")
    assert "Traceback" not in printed
