"""What the plan lists under `renew` is fetched again as it expires, in every setup."""

import pytest

from edge.ahead.steered import running
from edge.ordinary import OrdinaryNginx, OrdinaryVarnish
from edge.rig import Nginx, Varnish
from servers import eventually

LIFETIME = 2


def fetches(rig, path):
    return rig.asked(path) if rig.is_attached else rig.origin.fetches[path]


@pytest.mark.parametrize("kind", [OrdinaryNginx, OrdinaryVarnish, Nginx, Varnish])
def test_a_listed_object_is_fetched_again_with_no_viewer_and_another_is_not(kind):
    with running(kind) as rig:
        rig.origin.is_public, listed = True, ("/planned", "/in-lru")
        for path in (*listed, "/unlisted"):
            rig.origin.headers[rig.host + path] = {"Cache-Control": f"max-age={LIFETIME}"}
            rig.get(path)
        rig.drain()
        rig.follow(planned=["/planned"], reactive=1 << 20, renew=[(path, LIFETIME) for path in listed])
        assert rig.settle() == {}
        eventually(lambda: all(fetches(rig, path) >= 3 for path in listed))
        assert fetches(rig, "/unlisted") == 1
        assert all(fetches(rig, path) <= 5 for path in listed)
