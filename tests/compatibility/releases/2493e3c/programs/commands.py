"""Every documented command, flag, exit status and setting that is no client's."""

import json
import os
from pathlib import Path
from unittest import mock

from samples import finish, see, write_files
from shell import READING, header, run, take, use_fit

import mixcore

SETTINGS = """LEASE_SECONDS SLICE_SECONDS MAX_ATTEMPTS RETENTION_DAYS LOG_LEVEL PATH_PREFIX
    MAX_BODY_BYTES MAX_DATASET_BYTES MAX_DATASET_ROWS MAX_JOB_BYTES MAX_JOB_SECONDS
    MAX_QUEUED_JOBS MAX_STORED_BYTES MAX_REPLY_NUMBERS"""
ANSWERS = ["cluster", "log_density", "membership[0]", "membership[1]", "group"]

URL = os.environ.pop("MIXCORE_URL")


def use_predict():
    run("fit frame.csv -c size --request quick.json --save sizes.mixcore")
    assert header(run("predict sizes.mixcore frame.csv"))[6:11] == ANSWERS
    run(f"predict sizes.mixcore table.csv {READING} --output scored.json")
    see("scored", json.loads(take("scored.json")))
    run("predict sizes.mixcore book.xlsx --sheet second -o scored.parquet")
    assert take("scored.parquet").startswith("PAR1")
    piped = run("predict sizes.mixcore - --no-header", stdin=Path("values.csv").read_bytes())
    assert header(piped)[1:6] == ANSWERS


def use_operations():
    run("migrate")
    key = run("keys create second-newcomer").strip()
    assert list(mixcore.Client(URL, key).jobs()) == []
    listed = [line for line in run("keys list").splitlines() if "second-newcomer" in line]
    for key_or_id in (listed[-1].split()[0], key):
        run(f"keys revoke {key_or_id}")
    with mock.patch.dict(os.environ, MIXCORE_API_KEY=key):
        run(f"jobs list --url {URL}", status=1)
    for name in SETTINGS.split():
        with mock.patch.dict(os.environ, {f"MIXCORE_{name}": "nonsense"}):
            assert f"MIXCORE_{name}" in run("migrate", status=1)
    run("compile")
    # These never return, so their flags are only parsed: an unknown one exits with 2.
    run("serve --host 127.0.0.1 --port 0 --workers 1 --example --help")
    run("api --host 127.0.0.1 --port 0 --help")
    run("worker --concurrency 1 --help")


write_files()
use_fit("fit --cores 1")
use_predict()
use_operations()
finish()
