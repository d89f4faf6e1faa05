import base64
import re

import pytest
import yaml

from checkout import ROOT, run
from forecache import __version__
from servers import program

CHART = ROOT / "deploy/helm/forecache"
TOKEN = 'a"b: #c'


def render(folder, **values):
    (folder / "values.yaml").write_text(yaml.safe_dump(values))
    run(program("helm"), "lint", "--strict", CHART, "--values", folder / "values.yaml")
    text = run(program("helm"), "template", "prod", CHART, "--values", folder / "values.yaml")
    return {document["kind"]: document for document in yaml.safe_load_all(text)}


def test_by_default_it_has_replicas_probes_and_limits_but_no_secret(tmp_path):
    found = render(tmp_path)
    assert found.keys() == {"Deployment", "Service", "PodDisruptionBudget"}
    pod = found["Deployment"]["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    assert (found["Deployment"]["spec"]["replicas"], container["image"]) == (2, f"forecache:{__version__}")
    assert [container[f"{kind}Probe"]["httpGet"]["path"] for kind in ("liveness", "readiness")] == [
        "/healthz",
        "/readyz",
    ]
    assert container["resources"]["limits"].keys() == {"cpu", "memory"}
    assert found["Service"]["spec"]["selector"].items() <= pod["metadata"]["labels"].items()
    user = re.findall(r"^USER (\d+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    assert user == [str(pod["spec"]["securityContext"]["runAsUser"])]


def test_secrets_reach_the_pods_and_the_monitor_finds_the_service(tmp_path):
    secret = {"adminToken": TOKEN, "storeUrl": "redis://redis:6379/0"}
    found = render(tmp_path, secret=secret, serviceMonitor={"enabled": True}, env={"FORECACHE_RATE": 500})
    (container,) = found["Deployment"]["spec"]["template"]["spec"]["containers"]
    variables = {variable["name"]: variable for variable in container["env"]}
    for name, value in (("FORECACHE_ADMIN_TOKEN", TOKEN), ("FORECACHE_STORE", secret["storeUrl"])):
        reference = variables[name]["valueFrom"]["secretKeyRef"]
        assert reference["name"] == found["Secret"]["metadata"]["name"]
        assert base64.b64decode(found["Secret"]["data"][reference["key"]]).decode() == value
    assert variables["FORECACHE_RATE"]["value"] == "500"
    monitor, labels = found["ServiceMonitor"]["spec"], found["Service"]["metadata"]["labels"]
    assert monitor["selector"]["matchLabels"].items() <= labels.items()
    assert labels[monitor["jobLabel"]] == "forecache"
    assert monitor["endpoints"][0]["port"] == found["Service"]["spec"]["ports"][0]["name"]


@pytest.mark.parametrize(
    ("secret", "field"),
    [
        ({"adminToken": TOKEN}, "storeUrl"),
        ({"adminToken": TOKEN, "storeUrl": "sqlite:///state.db"}, "storeUrl"),
        ({"adminToken": TOKEN, "storeUrl": "redis://redis", "existingSecret": "mine"}, "not both"),
    ],
)
def test_half_a_secret_or_a_store_that_replicas_cannot_share_is_refused(tmp_path, secret, field):
    with pytest.raises(AssertionError, match=field):
        render(tmp_path, secret=secret)


def test_numbers_are_written_out(tmp_path):
    big = 1_500_000_000
    texts = {"podAnnotations": {"id": big}, "nodeSelector": {"id": big}, "env": {"A": big, "B": 0.00005, "C": "2GB"}}
    monitor = {"enabled": True, "labels": {"id": big}}
    found = render(tmp_path, image={"tag": big}, resources={"limits": {"memory": big}}, serviceMonitor=monitor, **texts)
    pod = found["Deployment"]["spec"]["template"]
    (container,) = pod["spec"]["containers"]
    assert [variable["value"] for variable in container["env"][-3:]] == [str(big), "0.00005", "2GB"]
    assert (container["image"], repr(container["resources"]["limits"]["memory"])) == (f"forecache:{big}", str(big))
    labels = found["ServiceMonitor"]["metadata"]["labels"]
    assert pod["metadata"]["annotations"]["id"] == pod["spec"]["nodeSelector"]["id"] == labels["id"] == str(big)
