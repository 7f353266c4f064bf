"""Schemathesis, against a running service. benchmarks/fuzz.py runs it for longer."""

import pytest

from tests.support.fuzzing import fuzz


@pytest.mark.slow
def test_no_reply_is_a_5xx_or_outside_the_schema(tenants, tmp_path):
    report = fuzz(tenants.caller("fuzzer"), tmp_path, examples=10, phases="examples,fuzzing")
    assert report.returncode == 0, report.stdout
    assert " passed" in report.stdout
