"""The time on the design page from an edit to the new premium and diagram, in Chromium.

It needs what `make test-browser` installs. Arguments name the products; by default, all.
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from msm.design.draft import library_names

RATES = ("2.1%", "2.2%", "2.3%", "2.4%", "2.5%")
# Seconds from the next key press to the first frames that show new values, and a new diagram.
WATCH = """() => {
  const changed = (part) => {
    const element = document.querySelector(part), before = element.innerText;
    return new Promise(function look(done) {
      const isNew = element.innerText != before && !element.classList.contains("stale");
      isNew ? done(performance.now()) : requestAnimationFrame(() => look(done));
    });
  };
  const pressed = new Promise((done) => addEventListener("keydown", (e) => done(e.timeStamp)));
  window.seconds = Promise.all([pressed, changed(".epv"), changed(".diagram")])
    .then(([start, ...ends]) => ends.map((end) => (end - start) / 1000));
}"""


def edit_times(page: Any, product: str) -> list[list[float]]:
    """Start from a product, save it, and time each change of its interest."""
    from playwright.sync_api import expect

    def settle() -> None:
        page.wait_for_timeout(500)
        expect(page.get_by_role("button", name="Cancel")).to_be_hidden(timeout=120_000)

    page.get_by_text("Start from", exact=True).click()
    page.locator(".q-menu").get_by_text(product, exact=True).click()
    page.get_by_role("button", name="Save").click()
    field, times = page.get_by_label("interest", exact=True), []
    for rate in RATES:
        settle()
        field.fill(rate)
        page.evaluate(WATCH)
        field.press("Enter")
        times.append(page.evaluate("window.seconds"))
    return times


def main() -> None:
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        command = [sys.executable, "-m", "msm", "design", Path(folder, "m.yaml"), "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1440, "height": 900})
                page.goto(server.stdout.readline().split()[1])
                print(f"{'Median seconds to the':32} premium  diagram  both (slowest)")
                for product in sys.argv[1:] or library_names():
                    times = edit_times(page, product)
                    premium, diagram = map(statistics.median, zip(*times, strict=True))
                    both = [max(each) for each in times]
                    row = f"{premium:7.2f}  {diagram:7.2f}  {statistics.median(both):4.2f}"
                    print(f"{product:32} {row} ({max(both):.2f})", flush=True)
            finally:
                server.terminate()


if __name__ == "__main__":
    if find_spec("playwright") and find_spec("nicegui"):
        main()
    else:
        print("Skipped: run `make test-browser` first.")
