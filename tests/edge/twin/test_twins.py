"""A viewer gets nothing from a server with the agent that they would not get from it without, only sooner."""

import pytest

from edge.twin.caches import CACHES, IS_THIS_CHECKOUT, PYTHON
from edge.twin.scenes import opening
from edge.twin.sites import SITES
from edge.twin.twins import running_twins
from servers import Service, eventually

ROWS = [
    pytest.param(site, kind, id=f"{name}-{kind}", marks=() if kind in site.quick else pytest.mark.slow_twin)
    for name, site in SITES.items()
    for kind in CACHES
    if getattr(site, kind) is not None
]

if not IS_THIS_CHECKOUT:

    @pytest.fixture(scope="module")
    def service(tmp_path_factory):
        folder = tmp_path_factory.mktemp("service")
        with Service(folder, f"sqlite:///{folder}/state.db", command=(PYTHON, "-m", "forecache")) as running:
            yield running


@pytest.mark.parametrize(("site", "kind"), ROWS)
def test_viewers_cannot_tell_the_twins_apart(site, kind, service, deployment):
    with running_twins(site, kind, service, deployment) as twins:
        eventually(lambda: twins.report().get("version"), 90, "the agent's first report")
        twins.play(*site.first)
        twins.play(opening)
        twins.play(*site.scenes)
        twins.judge()
        eventually(lambda: deployment.get("stats")["requests"] >= twins.served, 90, "the agent to read the whole log")
