"""The service behind a real nginx, and what a load balancer asks of it."""

import contextlib
import os
import re
import shutil
from pathlib import Path

import httpx
import pytest
from playwright.sync_api import sync_playwright

import mixcore
from mixcore.examples import GALAXIES
from tests.support.cluster import Cluster, free_port, kill
from tests.support.parts import Parts, answers
from tests.support.requests import endless_job, galaxy_job, library_result
from tests.support.service import Caller, run_mixcore

NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MANUAL = (Path(__file__).parents[2] / "docs" / "deployment.md").read_text(encoding="utf-8")


@contextlib.contextmanager
def nginx(folder, site, port):
    if NGINX is None:
        pytest.skip("needs nginx")
    spools = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = " ".join(f"{name}_temp_path {name};" for name in spools)
    (folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; events {}\n"
        f"http {{ access_log off; {paths}\n{site} }}"
    )
    with Parts(folder, {}) as parts:
        proxy = parts.start("nginx", [NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"])
        url = f"http://127.0.0.1:{port}"
        proxy.wait_until(lambda: answers(url))
        yield url


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    library_result(galaxy_job())
    with Cluster(tmp_path_factory.mktemp("proxied"), path_prefix="/mixcore") as cluster:
        cluster.caller("first")
        yield cluster


@pytest.fixture(scope="module")
def user(cluster, tmp_path_factory):
    """A user of the manual's example, with its addresses moved to loopback."""
    port = free_port()
    [site] = re.findall(r"(?s)```nginx\n(.*?)```", MANUAL)
    site = re.sub(r"listen \d+", f"listen 127.0.0.1:{port}", site)
    site = re.sub(r"server \S+:8000", f"server {cluster.urls[0].removeprefix('http://')}", site)
    with nginx(tmp_path_factory.mktemp("nginx"), site, port) as url:
        yield Caller(f"{url}/mixcore", cluster.caller("ada").key)


def test_without_keys_a_plain_proxy_pass_is_refused(service, tmp_path):
    port = free_port()
    site = f"server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass {service.url}; }} }}"
    with nginx(tmp_path, site, port) as url:
        reply = Caller(url).client.get("/v1/jobs")
    # From 1.29.7 on, nginx speaks HTTP/1.1 by default, and then leaves no sign at all.
    if tuple(map(int, reply.headers["Server"].partition("/")[2].split(".")[:3])) >= (1, 29, 7):
        pytest.skip("this nginx cannot be told from a local client")
    assert reply.status_code == 403
    assert "mixcore keys create" in reply.json()["detail"]


@pytest.mark.parametrize("header", ["Forwarded", "X-Forwarded-For", "X-Real-IP", "Via"])
def test_without_keys_a_proxys_header_is_refused(service, header):
    assert service.client.get("/v1/jobs", headers={header: "127.0.0.1"}).status_code == 403


@pytest.mark.slow
def test_the_example_passes_large_files_and_posts_from_its_own_port(user):
    origin = {"Origin": user.url.removesuffix("/mixcore")}
    files = {"file": ("a.csv", b"1.25\n2.5\n" * 250_000)}
    reply = user.client.post("/v1/datasets", files=files, headers=origin)
    assert reply.status_code == 201
    assert user.get(reply.url.join(reply.headers["Location"]))["rows"] == 500_000


def test_the_example_passes_events_as_they_happen(user):
    reply = user.client.post("/v1/jobs", json=endless_job(chains=1))
    job = reply.url.join(reply.headers["Location"])
    with user.client.stream("GET", f"{job}/events", timeout=60) as events:
        lines = events.iter_lines()
        assert next(lines) == "event: progress"
        # An endless stream's headers come alone, and leave the connection fit for more.
        assert user.client.head(f"{job}/events").status_code == 200
        assert user.cancel(reply.json()).status_code == 200
        assert "event: done" in lines


def test_the_client_and_the_reference_keep_to_the_prefix(user):
    with mixcore.Client(user.url, user.key) as client:
        settings = {name: part for name, part in galaxy_job().items() if name != "data"}
        fit = client.fit(GALAXIES, **settings)
    assert fit.result.model_dump(mode="json") == library_result(galaxy_job())
    assert user.get("/openapi.json")["servers"] == [{"url": "/mixcore"}]


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
def test_the_pages_keep_to_the_prefix(user):
    with sync_playwright() as playwright:
        page, asked = playwright.chromium.launch(executable_path=CHROMIUM).new_page(), []
        page.set_default_timeout(120_000)
        page.on("request", lambda request: asked.append(request.url))
        page.goto(f"{user.url}/")
        page.get_by_label("API key").fill(user.key)
        page.get_by_role("button", name="Sign in").click()
        content = "\n".join(map(str, GALAXIES)).encode()
        file = {"name": "a.csv", "mimeType": "text/csv", "buffer": content}
        page.get_by_label("Data file").set_input_files(file)
        page.get_by_label("Components").fill("2")
        page.get_by_role("button", name="Fit").click()
        page.get_by_role("link", name="Result (JSON)").wait_for()
        page.get_by_role("link", name="All jobs").click()
        assert [cookie["path"] for cookie in page.context.cookies()] == ["/mixcore"]
        page.get_by_role("button", name="Sign out").click()
        page.get_by_role("link", name="API reference").click()
        page.get_by_text("/v1/datasets").first.wait_for()
        assert page.context.cookies() == []
    assert [url for url in asked if not url.startswith((f"{user.url}/", "data:"))] == []


def test_a_prefix_that_is_no_path_is_refused(cluster):
    refused = run_mixcore("migrate", **cluster.settings | {"path_prefix": "//elsewhere"})
    assert refused.stderr.startswith("mixcore: MIXCORE_PATH_PREFIX: write it as /mixcore")


def test_head_gives_the_headers_of_get(service):
    job = service.fit(galaxy_job())
    for path in ("/healthz", "/acceptz", "/readyz", "/", f"/v1/jobs/{job['id']}/result"):
        head, get = service.client.head(path), service.client.get(path)
        assert (head.status_code, head.content) == (200, b""), path
        assert head.headers["Content-Type"] == get.headers["Content-Type"]


# This stops the module's cluster, so it comes last.
def test_a_balancers_probe_needs_only_postgres(cluster):
    def probes():
        urls = (f"{cluster.urls[0]}/{probe}" for probe in ("healthz", "acceptz", "readyz"))
        return [httpx.head(url, trust_env=False).status_code for url in urls]

    cluster.workers[0].stop()
    kill(cluster.broker.child)
    assert probes() == [200, 200, 503]
    assert cluster.caller("ada").submit(galaxy_job())["status"] == "queued"
    assert '"request failed"' not in cluster.logs()
    cluster.postgres.child.stop()
    assert probes() == [200, 503, 503]
