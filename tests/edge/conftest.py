from contextlib import ExitStack

import pytest

from edge.origin import Origin
from edge.rig import Nginx, ReleasedNginx, ReleasedVarnish, Varnish, open_folder
from edge.site import Site


@pytest.fixture
def origin():
    with Origin() as server:
        yield server


@pytest.fixture
def site(origin, service, deployment):
    with open_folder() as root, ExitStack() as running:
        yield Site(root, running, origin, service, deployment)


@pytest.fixture(params=[Nginx, Varnish], ids=["nginx", "varnish"])
def edge(request, site):
    return site.edge(request.param)


@pytest.fixture(params=[Nginx, Varnish, ReleasedNginx, ReleasedVarnish])
def any_edge(request, site):
    """Also with the configurations of the first release."""
    return site.edge(request.param)
