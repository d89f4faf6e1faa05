"""Both packages, installed away from the checkout. Their dependencies are borrowed; test_image.py installs those."""

import json
import os
import shutil
import sys
import sysconfig
from pathlib import Path

import pytest
from numba.core.caching import UserProvidedCacheLocator

from checkout import copy_of_project, run
from forecache.code_cache import SOURCE, cache_folder
from servers import Service

CLIENT = """
import sys, forecache_client
with forecache_client.Client(sys.argv[1], "a") as client:
    client.record_request("x")
print(forecache_client.__file__, "numpy" in sys.modules)
"""


def wheels(project, folder):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, project, project / "clients/python")
    assert sorted(wheel.name.split("-")[0] for wheel in folder.glob("*-py3-none-any.whl")) == [
        "forecache",
        "forecache_client",
    ]
    return list(folder.glob("*.whl"))


def git_urls(project, folder):
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "All"]):
        run("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *command, cwd=project)
    return [f"git+{project.as_uri()}", f"git+{project.as_uri()}#subdirectory=clients/python"]


def lend_compiled_code(core, target):
    """It fits only the very same source. Compiling is slow, and test_image.py does that from nothing."""
    compiled = Path(cache_folder())
    for module in SOURCE.rglob("__init__.py"):
        ours, theirs = (
            UserProvidedCacheLocator.get_suitable_cache_subpath(root / module.relative_to(SOURCE))
            for root in (SOURCE, core)
        )
        if (compiled / ours).exists():
            shutil.copytree(compiled / ours, target / compiled.name / theirs)


@pytest.mark.parametrize("source", [wheels, git_urls])
def test_installed_it_serves_and_replays_with_a_report(tmp_path, monkeypatch, source):
    home = tmp_path / "installed"
    packages, tools = source(copy_of_project(tmp_path / "project"), tmp_path), home / "venv/bin"
    run(sys.executable, "-m", "venv", "--clear", "--without-pip", home / "venv")
    run(sys.executable, "-m", "pip", "--python", tools / "python", "install", "--no-deps", *packages)
    (site,) = home.glob("venv/lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    os.rename(tmp_path / "project", tmp_path / "gone")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(home / "compiled"))
    lend_compiled_code(site / "forecache/core", home / "compiled")
    assert run(tools / "python", "-c", "import forecache; print(forecache.__file__)").startswith(str(site))

    with Service(tmp_path, f"sqlite:///{tmp_path}/state.db", command=[tools / "forecache"]) as service:
        service.deployment("a").put({"caches": {"edge": {"capacity": 1}}})
        assert run(tools / "python", "-c", CLIENT, service.url) == f"{site}/forecache_client/__init__.py False\n"
        assert service.deployment("a").get("stats")["requests"] == 1
        assert [service.http.get(path).status_code for path in ("/", "/page/views/helping.js")] == [200, 200]
    assert "--shadow" in run(tools / "forecache-edge", "--help")

    (tmp_path / "trace.csv").write_text("object\n" + "a\na\nb\n" * 20)
    printed = run(tools / "forecache", "replay", "trace.csv", "--capacity", 1, "--report", "report.html", "--json")
    assert json.loads(printed)["results"]["auto"]["requests"] == 60
    assert "<svg" in (tmp_path / "report.html").read_text()
