from contextlib import ExitStack

import pytest

from edge.origin import Origin
from edge.rig import Edge, open_folder, rig_for
from edge.site import Site
from forecache_client.edge.servers import SERVERS

ZONE_SERVERS = [name for name, driver in SERVERS.items() if driver.zone_server]


@pytest.fixture
def origin():
    with Origin() as server:
        yield server


@pytest.fixture
def site(origin, service, deployment):
    with open_folder() as root, ExitStack() as running:
        yield Site(root, running, origin, service, deployment)


@pytest.fixture(params=ZONE_SERVERS)
def edge(request, site):
    return site.edge(rig_for(request.param, Edge))
