"""Search the manual's site in Chromium. `make test-browser` runs this file."""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_the_site_is_searched_from_a_folder_with_no_network(tmp_path):
    from playwright.sync_api import expect, sync_playwright

    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--quiet", "-d", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(offline=True)
        page.goto((tmp_path / "index.html").as_uri())
        page.locator("input[name=q]").fill("from_matrix")
        page.keyboard.press("Enter")
        page.locator("article").get_by_role("link", name="from_matrix").click(timeout=60_000)
        expect(page).to_have_url(f"{(tmp_path / 'reference.html').as_uri()}#msm.from_matrix")
