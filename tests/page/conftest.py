import pytest
from playwright.sync_api import expect, sync_playwright

from servers import Service, program

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def lone_service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    with Service(folder, f"sqlite:///{folder}/state.db") as service:
        yield service


@pytest.fixture
def tokenless(lone_service):
    """A service that needs no token, and has no deployment."""
    yield lone_service
    for name in lone_service.http.get("/v1/deployments").json()["deployments"]:
        lone_service.http.delete(f"/v1/deployments/{name}")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


@pytest.fixture
def page(browser):
    """A tab. Whatever the test, it must raise no error, break no policy, and only read from its own service."""
    with browser.new_context() as context:
        tab, faults, calls = context.new_page(), [], []
        tab.on("pageerror", lambda error: faults.append(error))
        # The browser logs each refused call too.
        tab.on("console", lambda line: "Failed to load resource" in line.text or faults.append(line.text))
        tab.on("request", lambda request: calls.append(request))
        tab.calls, tab.ended = calls, []
        for ending in ("requestfinished", "requestfailed"):
            tab.on(ending, lambda request: tab.ended.append(request))
        tab.clock.install()
        yield tab
        assert faults == []
        origin = "/".join(tab.url.split("/")[:3]) + "/"
        assert {(request.method, request.url.startswith(origin)) for request in calls} == {("GET", True)}
