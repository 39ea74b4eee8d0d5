import json
import os
import re
import shutil
import subprocess
import sys
import time
import urllib.error
import urllib.request

import duckdb
import nbformat
import pytest

import vinestore as vs
from vinestore.data import simulate_market
from vinestore.errors import InputError
from vinestore.pipeline.jupyter import lab

# Only a failure waits this long; a loaded machine may need a good part of it.
PATIENCE_SECONDS = 240

NOTEBOOKS = {"tails", "history", "pair", "structure", "compare", "cookbook", "risk"}
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
OFFLINE = [
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.extension_manager=readonly",
]


def test_the_copies_point_at_the_store_above_them(tmp_path):
    assert lab.copy_notebooks(tmp_path) == []
    copies = list((tmp_path / "explore").glob("*.ipynb"))
    assert {copy.stem for copy in copies} == NOTEBOOKS
    for copy in copies:
        cells = nbformat.read(copy, as_version=4).cells
        (cell,) = [cell for cell in cells if "parameters" in cell.metadata.get("tags", ())]
        parameters = {}
        exec(cell.source, parameters)
        assert (copy.parent / parameters["out"]).resolve() == tmp_path.resolve()


@pytest.mark.parametrize("record", ["kept", "lost", "damaged"])
def test_a_new_release_renews_untouched_notebooks_and_never_an_edited_one(
    tmp_path, monkeypatch, record
):
    release = shutil.copytree(lab.resource("notebooks"), tmp_path / "release")
    monkeypatch.setattr(lab, "resource", lambda name: release)
    folder = tmp_path / "out" / "explore"
    lab.copy_notebooks(folder.parent)
    edited = (folder / "tails.ipynb").read_text("utf-8").replace("# Tails", "# My tails")
    (folder / "tails.ipynb").write_text(edited, "utf-8")
    (folder / "compare.ipynb").unlink()
    for name in ("tails", "pair"):
        notebook = release / "explore" / f"{name}.ipynb"
        notebook.write_text(notebook.read_text("utf-8").replace("Store(", "anew("), "utf-8")
    if record == "lost":
        (folder / lab.HASHES).unlink()
    elif record == "damaged":
        (folder / lab.HASHES).write_text("[1")

    for _ in range(2):
        kept = {path.stem for path in lab.copy_notebooks(folder.parent)}
        assert kept == ({"tails"} if record == "kept" else {"tails", "pair"})
    assert (folder / "tails.ipynb").read_text("utf-8") == edited
    assert ("anew" in (folder / "pair.ipynb").read_text("utf-8")) == (record == "kept")
    assert (folder / "compare.ipynb").exists()


def test_a_notebook_that_was_only_run_and_saved_does_not_count_as_edited(tmp_path):
    lab.copy_notebooks(tmp_path)
    copy = tmp_path / "explore" / "tails.ipynb"
    notebook = nbformat.read(copy, as_version=4)
    notebook.cells[2].outputs = [nbformat.v4.new_output("stream", text="seen")]
    nbformat.write(notebook, copy)
    assert lab.copy_notebooks(tmp_path) == []
    assert "seen" in copy.read_text("utf-8")


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="out must be a folder"):
        lab.copy_notebooks(tmp_path / "out")


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("there is no chromium on PATH to drive JupyterLab with")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=chromium, args=CHROMIUM_FLAGS, timeout=1000 * PATIENCE_SECONDS
        )
        page = browser.new_page(
            viewport={"width": 1400, "height": 1200},
            permissions=["clipboard-read", "clipboard-write"],
        )
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        yield page
        browser.close()


@pytest.fixture
def store(tmp_path):
    prices, labels = simulate_market(12, 300)
    store = vs.Store(tmp_path / "my outputs" / "store.duckdb")
    store.save("demo", vs.fit(prices, labels=labels, margins="ranks"))
    lab.copy_notebooks(store.path.parent)
    pair = store.path.parent / "explore" / "pair.ipynb"
    pair.write_text(pair.read_text("utf-8").replace("model = None", "model = 'demo'"), "utf-8")
    return store


@pytest.fixture
def server(tmp_path, store):
    """What `vinestore lab` says of itself, for a user who has registered a broken python3."""
    kernel = tmp_path / "data" / "kernels" / "python3"
    kernel.mkdir(parents=True)
    spec = {"argv": ["no-such-python"], "display_name": "Other", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    settings = tmp_path / "settings" / "@jupyterlab" / "apputils-extension"
    settings.mkdir(parents=True)
    quiet = {"fetchNews": "false", "checkForUpdates": False}
    (settings / "notification.jupyterlab-settings").write_text(json.dumps(quiet))
    folders = {
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
        "JUPYTER_PATH": "data",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_RUNTIME_DIR": "runtime",
        "IPYTHONDIR": "ipython",
    }
    environment = os.environ | {key: str(tmp_path / name) for key, name in folders.items()}
    command = [sys.executable, "-m", "vinestore", "lab", "--out", str(store.path.parent)]
    options = ["--", "--no-browser", "--allow-root", "--port=0", *OFFLINE]
    log = tmp_path / "lab.log"
    with log.open("w") as stream:
        process = subprocess.Popen(
            command + options, env=environment, stdin=subprocess.DEVNULL, stderr=stream
        )
    try:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while "to stop this server" not in log.read_text():
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        (description,) = (tmp_path / "runtime").glob("jpserver-*.json")
        yield json.loads(description.read_text())
    finally:
        process.terminate()
        try:
            process.wait(PATIENCE_SECONDS)
        finally:
            process.kill()
            print(log.read_text())


def test_in_jupyterlab_the_explorer_shows_at_once_and_follows_its_controls(page, server, store):
    assert server["hostname"] in ("localhost", "127.0.0.1")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with pytest.raises(urllib.error.HTTPError, match="403"):
        direct.open(f"{server['url']}api/contents")

    page.goto(f"{server['url']}?token={server['token']}")
    view = page.locator(".vinestore-view")
    view.get_by_text("When SIM001 has one of its worst 5% of days").wait_for()
    page.get_by_label("stock", exact=True).fill("SIM007")
    page.keyboard.press("Enter")
    query = "from joint_tails where variable = 'SIM007' and level = 0.05 and rank = 1"
    (partner,) = store.sql(query)["partner"]
    view.get_by_text(f"When SIM007 has one of its worst 5% of days, {partner} has").wait_for()

    page.get_by_role("button", name="Lower against upper").click()
    edges = store.sql("from edges")
    view.get_by_text(f"Edges selected: {len(edges)}.").wait_for()
    before = view.locator("img").first.get_attribute("src")

    page.get_by_label("tree", exact=True).select_option(index=1)
    first_tree = (edges["tree"] == 1).sum()
    assert 0 < first_tree < len(edges)
    view.get_by_text(f"Edges selected: {first_tree}.").wait_for()
    assert view.locator("img").first.get_attribute("src") != before

    view.get_by_role("button", name="Copy SQL").click()
    assert len(store.sql(page.evaluate("navigator.clipboard.readText()"))) == first_tree

    # The kernel is alive and its widgets are showing, yet a writer gets in at once.
    duckdb.connect(store.path).close()

    # A notebook with other code than ours does not run by being opened.
    page.get_by_role("link", name="one pair").click()
    page.locator(".jp-Notebook h1", has_text="One pair").wait_for()
    status = page.locator("#jp-main-statusbar")
    status.get_by_text("pair.ipynb").wait_for()
    status.get_by_text(re.compile(r"\| Idle")).wait_for()
    page.wait_for_timeout(1000)
    prompts = page.locator(".jp-Notebook:visible .jp-CodeCell .jp-InputPrompt").all_inner_texts()
    assert prompts == ["[ ]:", "[ ]:"]
