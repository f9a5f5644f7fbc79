"""The site builds without a warning, its links lead somewhere, and it works in a real browser."""

import ast
import http.server
import inspect
import os
import re
import shutil
import subprocess
import sys
import threading
import zipfile
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect, sync_playwright

import kolmo_solver as ks
from kolmo_helpers import paper
from tools.pairs import Pair
from tools.site import code
from tools.site.pages import notebook_page

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
FAULTS = """async () => {
  await window.MathJax?.startup?.promise;
  const all = (selector) => [...document.querySelectorAll(selector)];
  const isCut = (box) => box.scrollWidth > box.clientWidth + 1;
  return [
    ...all("article img").filter((i) => !i.naturalWidth || !i.alt).map((i) => "image " + i.src),
    ...all(".math").filter((m) => !m.querySelector("mjx-container")).map((m) => m.textContent),
    ...all("mjx-merror").map((m) => "formula " + m.title),
    ...all("div.math, article pre").filter(isCut).map((box) => "cut off " + box.textContent),
  ];
}"""


@pytest.fixture(scope="module")
def pages(worker_id):
    folder = ROOT / "build" / f"tested,{worker_id}"  # a browser that is a snap cannot read /tmp
    (ROOT / "figures/.ipynb_checkpoints").mkdir(exist_ok=True)  # as JupyterLab leaves it
    subprocess.run([sys.executable, "-m", "tools.site", folder], cwd=ROOT, check=True)
    with suppress(OSError):
        (ROOT / "figures/.ipynb_checkpoints").rmdir()
    files = [file for file in (folder / "site").rglob("*.html") if "_static" not in file.parts]
    return {file: BeautifulSoup(file.read_text("utf-8"), "html.parser") for file in files}


def test_every_internal_link_leads_somewhere(pages):
    assert {n.stem for n in ROOT.glob("notebooks/*.ipynb")} < {file.stem for file in pages}
    broken = []
    for file, page in pages.items():
        for link in (urlsplit(a["href"]) for a in page.select("a[href]")):
            target = (file.parent / unquote(link.path)).resolve() if link.path else file
            if link.scheme:
                continue
            if not target.exists() or (link.fragment and not pages[target].find(id=link.fragment)):
                broken.append((file.name, link.geturl()))
    assert broken == []


def test_each_notebook_and_figure_can_be_downloaded(pages):
    offered = {Path(a["href"]).name for page in pages.values() for a in page.select("a.download")}
    files = [
        *ROOT.glob("notebooks/*.ipynb"),
        *ROOT.glob("figures/*.pdf"),
        *ROOT.glob("figures/*.csv"),
    ]
    assert {file.name for file in files} <= offered


def test_only_what_git_tracks_is_published_and_never_a_remote(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GITHUB_REPOSITORY", raising=False)
    for name in "notebooks/.env", "docs/ours.md", "docs/private.md", "downloads/.keep":
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    assert "download" not in code.get_the_code(tmp_path) and len(code.published("docs/*")) == 2
    remote = "remote add origin https://example.org/paper?private_token=secret"
    for command in "init", "add docs/ours.md", "commit --no-gpg-sign -m first", remote:
        user = "-c", "user.name=test", "-c", "user.email=test@example.org"
        subprocess.run(["git", *user, *command.split()], check=True, capture_output=True)
    assert code.published("docs/*") == [Path("docs/ours.md")]
    assert code.ARCHIVE in (page := code.get_the_code(tmp_path)) and "example.org" not in page
    names = zipfile.ZipFile(code.ARCHIVE).namelist()
    assert [Path(name).name for name in names if not name.endswith("/")] == ["ours.md"]
    monkeypatch.setenv("GITHUB_REPOSITORY", "lab/paper")
    assert "/lab/paper)" in code.get_the_code(tmp_path)


def test_a_figure_without_alt_keeps_its_own_downloads(tmp_path, monkeypatch):
    notebook = nbformat.read(ROOT / "notebooks/06_histograms.ipynb", 4)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    next(output for output in outputs if output.get("metadata")).metadata = {}
    monkeypatch.chdir(tmp_path)
    Path("notebooks").mkdir()
    nbformat.write(notebook, "notebooks/06_histograms.ipynb")
    cells = notebook_page(Pair("06_histograms")).cells
    links = [(a.source, b.id) for a, b in pairwise(cells) if "{download}" in b.source]
    assert len(links) == 2 and all(name in source for source, name in links)


def test_the_small_module_is_there_whole(pages):
    by_name = {file.stem: page for file, page in pages.items()}
    shown = [block.text for block in by_name["source"].select("article pre")]
    assert sorted(shown) == sorted(f.read_text("utf-8") for f in (ROOT / code.PAPER).glob("*.py"))
    leading = [name for name in by_name if re.match("0[0-8]", name)]
    assert all(by_name[n].select("article a[href*='source.html']") for n in [*leading, "reference"])


def test_the_reference_lists_its_names_and_explains_each_argument(pages):
    (page,) = (page for file, page in pages.items() if file.stem == "reference")
    assert len(page.select("article h2")) == 2
    for module in paper, ks:
        for name in {"solve", "simulate", "estimate"} & set(module.__all__):
            entry = page.find(id=f"{module.__name__}.{name}").find_next_sibling("dd")
            terms = entry.select(".field-list li strong")
            explained = " ".join(term.text for term in terms).replace(",", " ").split()
            assert sorted(explained) == sorted(inspect.signature(getattr(module, name)).parameters)
            assert page.select(f"article p > a[href='#{module.__name__}.{name}']")


@pytest.fixture(scope="module")
def chromium():
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        assert not os.environ.get("KOLMO_NEEDS_BROWSER"), "chromium is not on PATH"
        pytest.skip("The site was not tried in a browser: install chromium, and put it on PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=browser, args=QUIET)


@pytest.fixture
def site(pages):
    return next(file for file in pages if file.name == "index.html").parent


def watched(tab):
    faults = []
    tab.on("pageerror", lambda error: faults.append((tab.url, error.message)))
    tab.on("requestfailed", lambda request: faults.append((tab.url, request.url)))
    tab.on("response", lambda answer: answer.ok or faults.append((tab.url, answer.url)))
    return faults


def test_at_a_desk_from_disk(pages, site, chromium):
    tab = chromium.new_page(viewport={"width": 1300, "height": 900}, offline=True)
    faults = watched(tab)
    for file in pages:
        tab.goto(file.as_uri())
        faults += [(file.name, fault) for fault in tab.evaluate(FAULTS)]

    tab.goto((site / "index.html").as_uri())
    before = tab.locator(".terms .sum").get_attribute("points")
    tab.locator(".terms input").fill("4")
    expect(tab.locator(".terms output")).to_have_text("4")
    assert tab.locator(".terms .sum").get_attribute("points") != before
    expect(tab.locator(".terms svg")).to_contain_text("density")

    tab.goto((site / "notebooks/05_clouds.html").as_uri())
    with tab.expect_download() as download:
        tab.get_by_text("Download this notebook").click()
    assert download.value.suggested_filename == "05_clouds.ipynb"
    assert download.value.path().read_bytes() == (ROOT / "notebooks/05_clouds.ipynb").read_bytes()
    tab.locator("button.secondary-toggle").click()
    expect(tab.locator("dialog[open]").get_by_text("Three clouds")).to_be_in_viewport()

    for query, place in {
        "Girsanov": r"00b_why_it_works.html#.*girsanov",
        "Figure 4": "04_cells",
        "figure 7": "06_histograms",
    }.items():
        tab.goto(f"{(site / 'search.html').as_uri()}?q={query}")
        expect(tab.locator("ul.search a").first).to_have_attribute("href", re.compile(place))
    assert faults == []


@pytest.fixture
def served(site):
    """Under a sub-path, as GitHub Pages serves a project."""
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=site.parent)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{site.name}"
        server.shutdown()


def test_on_a_phone_under_a_sub_path(served, chromium):
    tab = chromium.new_page(viewport={"width": 400, "height": 800}, has_touch=True)
    faults = watched(tab)
    tab.goto(f"{served}/notebooks/08_pca.html")
    assert tab.evaluate("document.documentElement.scrollWidth") <= 400
    wraps = "blocks => blocks.map((block) => getComputedStyle(block).whiteSpace)"
    assert set(tab.locator("article pre").evaluate_all(wraps)) == {"pre"}
    for button, entry in ("secondary", "Is there a shape"), ("primary", "Get the code"):
        tab.locator(f"button.{button}-toggle:visible").tap()
        expect(tab.locator("dialog[open]").get_by_text(entry)).to_be_visible()
        tab.keyboard.press("Escape")
    tab.goto(f"{served}/reference.html")
    assert tab.evaluate("document.documentElement.scrollWidth") <= 400
    tab.locator("button.secondary-toggle:visible").tap()
    tab.locator("dialog[open]").get_by_text("The general solver").tap()
    expect(tab.locator("dialog[open]")).to_have_count(0)
    assert faults == []
    for page in "00_overview", "01_cubic":
        tab.goto(f"{served}/notebooks/{page}.html")
        tab.locator("article img").first.tap()
        tab.wait_for_url("**/*.png")


def test_copying_an_example_gives_its_code(pages, site, served, chromium):
    tab = chromium.new_page(permissions=["clipboard-read", "clipboard-write"])
    tab.set_default_timeout(8000)
    examples, count = ":is(.highlight-pycon, .highlight-python):not(.cell *)", 0
    for file, page in pages.items():
        if not page.select(examples) or file.stem == "source":
            continue
        tab.goto(f"{served}/{file.relative_to(site).as_posix()}")
        for block in tab.locator(examples).all():
            block.locator("pre").select_text()
            selected = tab.evaluate("getSelection().toString()")
            block.locator("button.copybtn").click()
            copied = tab.evaluate("navigator.clipboard.readText()")
            assert ast.dump(ast.parse(selected)) == ast.dump(ast.parse(copied))
            count += "import" in copied
    assert count >= 20
