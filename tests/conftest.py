import json
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

from forecache.cli import main
from forecache.store.urls import open_store
from servers import Redis, Service

Service.forks = True
settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def redis_server(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(params=["sqlite", "redis"])
def store_url(request, tmp_path):
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path}/state.db"
    else:
        with Redis(tmp_path / "redis") as server:
            yield server.url


@pytest.fixture
def store(store_url):
    opened = open_store(store_url)
    yield opened
    opened.close()


@pytest.fixture(scope="session")
def service(tmp_path_factory, redis_server):
    with Service(tmp_path_factory.mktemp("service"), redis_server.url) as running:
        yield running


@pytest.fixture
def deployment(service):
    """A name on the shared service, with nothing put there yet."""
    handle = service.deployment(uuid.uuid4().hex)
    yield handle
    service.http.delete(handle.path)


@pytest.fixture
def replay(capsys):
    def run(*arguments):
        status = main(["replay", *map(str, arguments), "--json"])
        output = capsys.readouterr()
        assert status == 0, output.err
        return json.loads(output.out)["results"]

    return run


@pytest.fixture
def refusal(capsys):
    def run(*arguments):
        status = main(["replay", *map(str, arguments)])
        output = capsys.readouterr()
        assert (status, output.out, output.err.count("\n")) == (2, "", 1)
        return output.err

    return run


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = Path(tmp_path, name)
        content = json.dumps(content) if isinstance(content, dict) else content
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file
