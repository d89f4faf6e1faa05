"""The manual's commands, examples and links, as they are written but for the service's address."""

import json
import os
import re
import runpy
import shlex
import shutil
import signal
import sys
from pathlib import Path

from checkout import ROOT, run
from forecache.cli import main
from forecache.control.config import parse_deployment
from servers import Process, Service, free_port, program

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# curl's own exit status is 0 whatever the reply.
STRICT_SHELL = 'set -e; curl() { command curl --silent --fail-with-body --noproxy "*" "$@"; echo; }\n'


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def replies(script, **options):
    return [json.loads(line) for line in run("bash", "-c", STRICT_SHELL + script, **options).splitlines()]


class MakeRun(Service):
    def __init__(self, folder):
        self.connect(free_port())
        settings = {"FORECACHE_PORT": str(self.port), "FORECACHE_STORE": f"sqlite:///{folder}/state.db"}
        Process.__init__(self, ["setsid", "make", "--directory", ROOT, "run"], folder / "log", settings)

    def kill(self):
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


def test_the_readme_works_from_top_to_bottom(tmp_path):
    commands, calls = blocks("README.md", "sh")
    assert re.findall(r"^make (\w+)", commands, re.MULTILINE) == ["run", "test", "demo", "up"]
    with MakeRun(tmp_path) as service:
        *_, plan, stats = replies(calls.replace("http://127.0.0.1:8000", service.url))
        assert ("/premiere" in plan["caches"]["edge"]["objects"], stats["requests"]) == (True, 3)
        assert "hit ratio" in run("make", "demo", cwd=ROOT, env=os.environ | {"FORECACHE_URL": service.url})


def test_make_up_writes_secrets_and_gives_compose_flags_that_it_knows(tmp_path):
    """With no engine to call, `docker compose` stops at its help."""
    (tmp_path / "docker").write_text(f'#!/bin/sh\nshift\nexec "{program("docker-compose")}" "$@" --help\n')
    (tmp_path / "docker").chmod(0o755)
    shutil.copy(ROOT / "Makefile", tmp_path)
    printed = run("make", "up", "down", cwd=tmp_path, env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    assert "Create and start containers" in printed
    assert "GRAFANA_PASSWORD=" in (tmp_path / ".env").read_text()


def test_the_recommenders_examples_are_taken_whole(service, deployment):
    deployment.put({"caches": {"edge": {"capacity": 10}}})
    *receipts, secret = replies(
        "".join(blocks("docs/recommenders.md", "sh")), env=os.environ | {"API": service.url + deployment.path}
    )
    assert receipts.pop(2)["cached"].keys() == {"/a.mp4", "film"}
    assert [(receipt["accepted"], receipt["rejected"]) for receipt in receipts] == [(1, 0)] * 3
    assert secret["secret"].startswith("whsec_")


def test_the_commands_examples_run(service, deployment, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FORECACHE_URL", service.url)
    for line in re.sub(r"\bsite\b", deployment.name, "".join(blocks("docs/commands.md", "sh"))).splitlines():
        if line.startswith("forecache "):
            assert main(shlex.split(line, comments=True)[1:]) == 0, line
        else:
            run("bash", "-c", line)
    assert service.http.get(deployment.path).json()["caches"]["ams"]["capacity"] == "20GB"


def test_the_controllers_example_prints_what_its_comments_say():
    code = "".join(block for block in blocks("docs/python.md", "python") if "Controller(" in block)
    promised = re.findall(r"print\(.*  # (.*)", code)
    assert promised
    assert run(sys.executable, "-c", code).splitlines() == promised


def test_the_reference_is_what_the_code_says():
    written = runpy.run_path(str(ROOT / "scripts/write_reference.py"))["page"]()
    assert (ROOT / "docs/reference.md").read_text() == written, "run `make docs`"
    for row in ("--store", "--capacity", "--attach", "caches.*.capacity", "fills.cost", "requests_total"):
        assert f"\n| `{row}` | " in written


def test_every_deployment_shown_is_valid():
    shown = [json.loads(block) for page in PAGES for block in blocks(page, "json") if '"capacity"' in block]
    assert len([parse_deployment(document) for document in shown]) >= 3


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    beside_the_code = [
        page for folder in ("benchmarks", "clients", "deploy", "service") for page in (ROOT / folder).rglob("README.md")
    ]
    for page in (*PAGES, *ROOT.glob("C*.md"), *beside_the_code):
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = Path(page.parent, file) if file else page
            assert target.exists(), (page, file)
            assert not anchor or anchor in anchors(target), (page, file, anchor)
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []
    assert re.search(r"\]\((.*?)\)", PAGES[0].read_text())[1] == "docs/start.md"
