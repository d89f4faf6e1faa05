"""The examples in the client's documents, run as they are written but for the address and the deployment."""

import re
import subprocess
import sys

import pytest

from checkout import ROOT


@pytest.mark.parametrize("page", ["docs/python.md", "clients/python/README.md"])
def test_the_examples_run(service, deployment, page):
    deployment.put({"caches": {"ams": {"capacity": "50GB"}}, "locations": {"nl": {"ams": 1}}})
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    code = "\n".join(example for example in examples if "Client(" in example)
    code = code.replace('"http://127.0.0.1:8000", "demo"', f"{service.url!r}, {deployment.name!r}")
    assert ":8000" not in code.replace(service.url, "")
    # Whatever the client drops or the service rejects is a warning on standard error.
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120, check=False)
    assert (run.returncode, run.stderr) == (0, "")
    stats = deployment.get("stats")
    assert (stats["requests"], "recsys" in stats["sources"]) == (1, True)
