"""The site builds without a warning, its links lead somewhere, and it works in a real browser."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[1]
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
    folder = ROOT / "build" / f"tested-{worker_id}"  # a browser that is a snap cannot read /tmp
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


def test_in_a_browser(pages):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        assert not os.environ.get("KOLMO_NEEDS_BROWSER"), "chromium is not on PATH"
        pytest.skip("The site was not tried in a browser: install chromium, and put it on PATH.")
    faults, front = [], next(file for file in pages if file.name == "index.html")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser, args=QUIET)
        tab = chromium.new_page(viewport={"width": 1300, "height": 900}, offline=True)
        tab.on("pageerror", lambda error: faults.append((tab.url, error.message)))
        tab.on("requestfailed", lambda request: faults.append((tab.url, request.url)))
        for file in pages:
            tab.goto(file.as_uri())
            faults += [(file.name, fault) for fault in tab.evaluate(FAULTS)]

        tab.goto(front.as_uri())
        before = tab.locator(".terms .sum").get_attribute("points")
        tab.locator(".terms input").fill("4")
        expect(tab.locator(".terms output")).to_have_text("4")
        assert tab.locator(".terms .sum").get_attribute("points") != before

        tab.goto(front.with_name("search.html").as_uri() + "?q=Girsanov")
        expect(tab.locator("ul.search a[href*='00b_why_it_works']").first).to_be_visible()
    assert faults == []
