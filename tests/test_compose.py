"""The compose file's own commands, as plain processes against Debian's Postgres and Redis."""

import contextlib
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
import yaml

from mixcore.cli.embedded.children import Child
from tests.support.cluster import free_port
from tests.support.requests import galaxy_job, library_result
from tests.support.service import Caller, environment

TEXT = (Path(__file__).parents[1] / "docker-compose.yml").read_text()
POSTGRES = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)


def test_no_password_has_a_default_and_only_the_api_is_published():
    assert set(re.findall(r"\$\{(\w+)(..)", TEXT)) == {
        ("POSTGRES_PASSWORD", ":?"),
        ("REDIS_PASSWORD", ":?"),
    }
    services = yaml.safe_load(TEXT)["services"]
    published = {name: service["ports"] for name, service in services.items() if "ports" in service}
    assert published == {"api": ["127.0.0.1:8000:8000"], "api-2": ["127.0.0.1:8001:8000"]}


def on_loopback(ports):
    """The file with passwords filled in, and with its hosts and ports moved to this machine."""
    text = re.sub(r"\$\{(\w+)[^}]*\}", lambda found: f"{found[1]}{ports['salt']}", TEXT)
    text = re.sub(r"@(postgres|redis):", "@127.0.0.1:", text).replace("0.0.0.0", "127.0.0.1")
    return yaml.safe_load(re.sub(r"\b(5432|6379|8000)\b", lambda found: ports[found[0]], text))


@pytest.mark.slow
@pytest.mark.skipif(
    not (POSTGRES and shutil.which("redis-server")), reason="needs postgresql and redis-server"
)
def test_its_commands_make_a_working_cluster(tmp_path):
    ports = {usual: str(free_port()) for usual in ("5432", "6379", "8000")}
    ports["salt"] = secrets.token_hex(8)
    second_port = str(free_port())
    services = on_loopback(ports)["services"]
    services["api-2"] = on_loopback(ports | {"8000": second_port})["services"]["api-2"]
    path = os.pathsep.join([str(Path(sys.executable).parent), str(POSTGRES), os.environ["PATH"]])
    unprivileged = {"user": "nobody", "extra_groups": []} if os.geteuid() == 0 else {}

    def options(name):
        return {"env": environment() | services[name]["environment"] | {"PATH": path}, "cwd": "/"}

    def run(name, command, **more):
        return subprocess.run(command, capture_output=True, text=True, **options(name), **more)

    def start(name, *arguments, **more):
        command = [*services[name]["command"], *arguments]
        child = Child(name, command, tmp_path / f"{name}.log", options=options(name) | more)
        child.start()
        stack.callback(child.stop)
        return child

    def await_health(child):
        check = services[child.name]["healthcheck"]["test"][1:]
        child.wait_until(lambda: time.sleep(0.2) or run(child.name, check).returncode == 0)

    with contextlib.ExitStack() as stack:
        # What the image of Postgres does before its command.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
        given = services["postgres"]["environment"]
        (folder / "password").write_text(given["POSTGRES_PASSWORD"])
        if unprivileged:
            shutil.chown(folder, "nobody")
        data, user = ["-D", str(folder / "data")], given["POSTGRES_USER"]
        initdb = ["initdb", *data, "-U", user, "--auth=scram-sha-256", "--no-sync", "-E", "UTF8"]
        run("postgres", [*initdb, f"--pwfile={folder}/password"], check=True, **unprivileged)
        single = ["postgres", "--single", *data, "postgres"]
        run("postgres", single, input=f"CREATE DATABASE {user}", check=True, **unprivileged)

        address = ("-h", "127.0.0.1", "-p", ports["5432"], "-k", "")
        postgres = start("postgres", *data, *address, **unprivileged)
        postgres.stop_signal = signal.SIGINT
        await_health(postgres)
        await_health(start("redis", "--bind", "127.0.0.1", "--port", ports["6379"]))
        run("migrate", services["migrate"]["command"], check=True)
        key = run("api", ["mixcore", "keys", "create", "ada"], check=True).stdout.strip()
        apis = [start("api"), start("api-2")]
        for _ in range(services["worker"]["deploy"]["replicas"]):
            start("worker")
        for api in apis:
            await_health(api)

        job = Caller(f"http://127.0.0.1:{ports['8000']}", key).submit(galaxy_job(shards=4))
        result = Caller(f"http://127.0.0.1:{second_port}", key).result(job)
        assert result == library_result(galaxy_job())
    assert ports["salt"] not in "".join(log.read_text() for log in tmp_path.glob("*.log"))
