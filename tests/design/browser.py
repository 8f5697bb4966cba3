"""Use the design page in Chromium. `make test-browser` runs this file, and `make test` does not."""

import re
import shutil
import subprocess
import sys

import pytest

import msm


@pytest.fixture
def page(tmp_path):
    from playwright.sync_api import sync_playwright

    command = [sys.executable, "-m", "msm", "design", tmp_path / "mine.yaml", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1400, "height": 1000})
                page.goto(server.stdout.readline().split()[1])
                yield page
                page.screenshot(path=tmp_path / "page.png")
        finally:
            server.terminate()


def download_from_menu(page, name):
    page.get_by_text("Download", exact=True).click()
    page.locator(".q-menu").get_by_text(name, exact=True).click()


def test_partial_disability_is_added_priced_and_saved(page, tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=30_000)
    premium, status = page.locator(".solved"), page.locator(".status")

    def field(name):
        return page.get_by_label(name, exact=True)

    def add(section, name, value):
        entries = page.locator(f".section-{section}")
        entries.locator("input").first.fill(name)
        entries.locator("input").last.fill(value)
        entries.get_by_role("button", name="Add").click()
        expect(field(name)).to_be_visible()

    expect(page.locator(".saved-state")).to_have_text("New file, not saved")
    page.get_by_text("Start from", exact=True).click()
    page.get_by_text("disability-income", exact=True).click()
    expect(field("sick -> healthy")).to_be_visible()
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".saved-state")).to_have_text("Saved")
    before = msm.value(msm.load(tmp_path / "mine.yaml")).solved["P"]
    expect(premium).to_have_text(f"P = {before:,.2f}")

    add("states", "partial", "")
    add("transitions", "sick -> partial", "0.2")
    add("transitions", "partial -> dead", "mortality")
    add("cashflows", "partial_income", "{state: partial, per_year: benefit / 2}")
    expect(status).to_have_text("Up to date")
    expect(premium).to_contain_text("from saved")
    shown = premium.inner_text()

    expect(page.locator(".diagram.stale")).to_have_count(0)
    page.locator(".diagram .node", has_text="partial").last.click()
    expect(field("partial")).to_be_focused()
    page.locator(".diagram .edge text", has_text="recovery").click()
    expect(field("sick -> healthy")).to_be_focused()
    field("sick -> partial").fill("<b>0.2")
    field("sick -> partial").press("Enter")
    expect(page.locator(".section-transitions .q-field--error")).to_have_count(1)
    expect(status).to_contain_text("Stale")
    assert premium.inner_text() == shown
    page.get_by_role("button", name="Undo").click()
    expect(field("sick -> partial")).to_have_value("0.2")
    expect(status).to_have_text("Up to date")
    expect(page.locator(".diagram.stale")).to_have_count(0)

    with page.expect_download() as download:
        download_from_menu(page, "Diagram")
    assert "partial" in download.value.path().read_text(encoding="utf-8")

    page.get_by_role("button", name="Save").click()
    expect(page.locator(".saved-state")).to_have_text("Saved")
    after = msm.value(msm.load(tmp_path / "mine.yaml")).solved["P"]
    assert after < before  # a partial claim pays half
    assert re.match(r"P = (\S+)", shown)[1] == f"{after:,.2f}"

    field("interest").fill("1%")
    field("interest").press("Enter")
    expect(premium).to_contain_text("from saved")
    page.get_by_role("button", name="Undo").click()
    expect(premium).to_have_text(f"P = {after:,.2f}")

    page.get_by_role("tab", name="Text").click()
    text = page.locator(".source textarea")
    text.fill(text.input_value().replace("term: 10", "term: 5"))
    expect(premium).not_to_contain_text(f"{after:,.2f}")
    page.get_by_role("tab", name="Reserves").click()
    expect(
        page.locator(".reserves").get_by_role("columnheader", name="partial", exact=True)
    ).to_be_visible()
    with page.expect_download() as download:
        download_from_menu(page, "Report")
    assert "partial_income" in download.value.path().read_text(encoding="utf-8")

    assert page.request.get(page.url.rsplit("/", 2)[0]).status == 403


def test_a_slow_report_is_cancelled_and_the_page_goes_on(page):
    from playwright.sync_api import expect

    expect.set_options(timeout=30_000)
    page.get_by_text("Start from", exact=True).click()
    page.get_by_text("joint-care-monthly", exact=True).click()
    expect(page.locator(".status")).to_have_text("Up to date")
    download_from_menu(page, "Report")
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_text("the calculation was cancelled")).to_be_visible()
    page.get_by_role("tab", name="Reserves").click()
    expect(page.locator(".reserves").get_by_role("columnheader", name="dead/home")).to_be_visible()
    page.get_by_role("tab", name="Text").click()
    fitted = page.locator(".diagram svg").bounding_box()["width"]
    page.get_by_text("Diagram at full size").click()
    expect(page.locator(".diagram.full-size")).to_be_visible()
    assert page.locator(".diagram svg").bounding_box()["width"] > 2 * fitted
    page.locator(".diagram .edge text", has_text="y_recovery").click()
    recovery = page.get_by_label("y_recovery", exact=True)
    expect(recovery).to_be_focused()
    expect(recovery).to_be_in_viewport()

    download_from_menu(page, "Report")
    recovery.fill("0.3")
    recovery.press("Enter")
    expect(page.get_by_text("its report was stopped")).to_be_visible()
    expect(page.locator(".status")).to_have_text("Up to date")
