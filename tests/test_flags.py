import pytest

from forecache.errors import InputError
from forecache.flags import parse_flags
from forecache_client.edge.settings import read_settings


@pytest.mark.parametrize(
    ("variable", "flags", "port"),
    [("9000", [], 9000), ("", [], 8000), ("9000", ["--port=1"], 1), ("tcp://10.0.0.1:80", ["--port", "1"], 1)],
)
def test_a_flag_beats_its_variable_and_an_empty_variable_is_not_set(monkeypatch, variable, flags, port):
    monkeypatch.setenv("FORECACHE_PORT", variable)
    assert parse_flags(["serve", *flags]).port == port


def test_a_variable_is_checked_like_its_flag(monkeypatch):
    monkeypatch.setenv("FORECACHE_LOG_FORMAT", "xml")
    with pytest.raises(InputError, match=r"--log-format.*xml"):
        parse_flags(["serve"])


def test_the_agents_repeated_variables_have_a_value_on_each_line():
    values = {"FILL_HEADER": 'A: "1", 2\n\nB: 3\n', "FILL_QUERY": "[a]=[b]", "SHADOW": "On", "SERVER": ""}
    environment = {f"FORECACHE_EDGE_{name}": value for name, value in values.items()}
    settings = read_settings(["--deployment", "d", "--cache", "c"], environment)
    assert (settings.fill_headers, settings.fill_query) == ([("A", '"1", 2'), ("B", "3")], ["[a]=[b]"])
    assert (settings.shadow, settings.server) == (True, "nginx")
    assert read_settings(["--deployment=d", "--cache=c", "--fill-header=C: 4"], environment).fill_headers == [
        ("C", "4")
    ]
