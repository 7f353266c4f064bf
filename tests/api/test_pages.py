"""The pages, in a real browser."""

import shutil

import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

import mixcore
from mixcore.examples import GALAXIES
from tests.support.requests import endless_job, galaxy_job
from tests.support.service import Served, run_mixcore

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = "<img src=x onerror=alert(1)></svg></title><script>alert(2)</script>{{7*7}}"

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
expect.set_options(timeout=200_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser):
    """A page that fails its test on a script error, a broken policy, or a call to another host."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(200_000)

    def keep_local(route):
        if route.request.url.startswith("http://127.0.0.1:"):
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    page.route("**/*", keep_local)
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    yield page
    page.close()
    assert faults == []


def upload(page, content, name="data.csv"):
    file = {"name": name, "mimeType": "text/csv", "buffer": content.encode()}
    page.get_by_label("Data file").set_input_files(file)
    page.get_by_role("button", name="Fit", exact=True).click()


def galaxies(name="velocity"):
    return "\n".join(map(str, [name, *GALAXIES]))


def test_a_file_is_uploaded_fitted_and_reported(service, page):
    page.goto(service.url)
    page.get_by_label("Components").fill("3")
    upload(page, galaxies())
    page.wait_for_url("**/report")
    expect(page.get_by_role("heading", level=1)).to_have_text("3 normal components")
    expect(page.locator(".verdict")).to_contain_text("Converged")
    expect(page.get_by_role("img", name="Histogram of velocity")).to_be_visible()
    rows = page.get_by_role("table").first.locator("tbody tr").all()
    shown = [float(row.locator("td").nth(2).inner_text().split()[0]) for row in rows]
    components = page.request.get(page.url.replace("report", "result")).json()["components"]
    assert shown == pytest.approx([each["mean"]["mean"] for each in components], abs=0.05)
    with page.expect_download() as download:
        page.get_by_role("link", name="Assignments (CSV)").click()
    assert len(download.value.path().read_text().splitlines()) == 83
    page.set_viewport_size({"width": 320, "height": 600})
    assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_a_refused_file_keeps_the_choices_and_can_be_settled(service, page):
    page.goto(service.url)
    page.get_by_label("Components").fill("1")
    upload(page, "v\n9,172\n9,350\n9,483\n")
    expect(page.get_by_role("alert")).to_contain_text("9,172 could mean 9172 or 9.172")
    page.get_by_label("Decimal mark").select_option(",")
    upload(page, "v\n9,172\n9,350\n9,483\n")
    page.wait_for_url("**/report")
    expect(page.get_by_role("heading", level=1)).to_have_text("1 normal component")


def test_progress_is_live_and_a_job_can_be_cancelled(service, page):
    page.goto(service.url)
    job = service.submit(endless_job(chains=1))
    try:
        row = page.get_by_role("listitem").filter(has=page.locator(f"a[href$='{job['id']}']"))
        expect(row).to_contain_text("running")
        row.get_by_role("link").click()
        page.wait_for_url("**/jobs/*")
        bar = page.get_by_role("progressbar")
        expect(bar).not_to_have_attribute("value", bar.get_attribute("value"))
        page.get_by_role("button", name="Cancel").click()
        expect(page.get_by_text("The job was cancelled.")).to_be_visible()
    finally:
        service.cancel(job)


def test_markup_in_names_and_labels_stays_text(service, page):
    dataset = service.upload(galaxies(f'"{MARKUP}"').encode())
    job = service.fit(galaxy_job(labels={"<b>": MARKUP}) | {"data": {"dataset": dataset["id"]}})
    for path in ("/", f"/jobs/{job['id']}"):
        page.goto(service.url + path)
        assert page.locator("main").inner_text().count(MARKUP) >= 2
        assert page.locator("main :is(img, script, b)").count() == 0
    page.goto(service.url)
    page.get_by_label("Columns", exact=True).fill(f'">{MARKUP}')
    upload(page, galaxies(), name=f"{MARKUP}.csv")
    expect(page.get_by_role("alert")).to_contain_text('"><img')
    assert page.locator("main :is(img, script)").count() == 0


def test_the_api_reference_works_with_no_other_host(service, page):
    page.goto(f"{service.url}/docs")
    page.locator(".opblock-summary-path[data-path='/healthz']").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table .response .response-col_status")).to_have_text("200")


@pytest.mark.slow
def test_with_keys_the_pages_need_signing_in_and_show_only_ones_own_jobs(tmp_path, page):
    def sign_in(key):
        page.get_by_label("API key").fill(key)
        page.get_by_role("button", name="Sign in").click()

    with Served(tmp_path / "home", workers=1) as served:
        first, second = served.create_key("first"), served.create_key("second")
        page.goto(served.url)
        sign_in("wrong")
        expect(page.get_by_role("alert")).to_contain_text("unknown or revoked")
        sign_in(first)
        page.get_by_label("Components").fill("1")
        upload(page, galaxies())
        page.wait_for_url("**/jobs/**")
        (job,) = page.request.get(f"{served.url}/v1/jobs").json()["jobs"]
        assert page.evaluate("document.cookie") == ""
        page.goto(served.url)
        page.get_by_role("button", name="Sign out").click()
        sign_in(second)
        expect(page.get_by_text("None yet.")).to_be_visible()
        assert page.goto(f"{served.url}/jobs/{job['id']}").status == 404
        run_mixcore("keys", "revoke", second, home=served.home)
        page.goto(served.url)
        expect(page.get_by_role("heading", level=1)).to_have_text("Sign in")


def test_a_jobs_groups_are_listed_as_text_and_lead_to_their_reports(service, page):
    sites = [MARKUP, "south"] * 41
    frame = pl.DataFrame({"site": [*sites, "lone"], "speed": [*GALAXIES, 3.0]})
    with mixcore.Client(service.url) as client, pytest.warns(UserWarning, match="1 of 3 subsets"):
        fits = client.fit_each(frame, "site", components=2, seed=1)
    page.goto(f"{service.url}/jobs/{fits.job_id}")
    expect(page.locator(".jobs .state")).to_have_text(["fitted", "failed", "fitted"])
    page.get_by_role("link", name=MARKUP).click()
    expect(page.get_by_role("heading", level=1)).to_have_text("2 normal components")
    page.get_by_role("link", name="All subsets").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Fits by site")
