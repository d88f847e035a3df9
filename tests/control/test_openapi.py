"""schemathesis holds the API to its own description."""

import subprocess
import sys

import pytest

from corenet import Client
from tests.support.command import serving

# The API takes more than its schemas say ("5" for 5) and refuses what no schema can (an APN that is not defined).
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance,unsupported_method"
)
SETTINGS = """
[parameters]
"query.wait" = 0.001
[[operations]]
include-path = "/v1/calls"
generation.max-examples = 5
"""


@pytest.mark.parametrize("methods", ["GET", "PUT|PATCH|POST|DELETE"])
def test_the_api_conforms_to_its_description(tmp_path, methods):
    pytest.importorskip("schemathesis")
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    with serving(tmp_path) as core:
        client = Client(core.url)
        client.place_call(apn="sos")  # a finding: only the APN says that it is an emergency
        client.add_fault({"message": "CCR"}, {"type": "reject", "code": 5003}, times=1)
        client.place_call("case-c", retries=1, detach=False)
        assert {item["kind"] for item in client.journal()} == {"message", "decision", "finding", "fault"}
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{core.url}/openapi.json", "--checks", CHECKS]
        command += ["--include-method-regex", methods, "--max-examples", "15", "--seed", "1", "--no-color"]
        command += ["--phases", "examples,fuzzing", "--suppress-health-check", "all", "--generation-database", "none"]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "generated" in result.stdout
