import pytest

from forecache.control.config import parse_deployment
from forecache.errors import BadRowsError, InputError
from scenarios import Driver, one_cache, paper_network


@pytest.mark.parametrize(
    ("row", "field"),
    [
        ({}, "object"),
        ({"object": ""}, "object"),
        ({"object": True}, "object"),
        ({"object": 1.5}, "object"),
        ({"object": "é" * 1025}, "object"),
        ({"object": "\ud800"}, "object"),
        ({"object": "a", "count": -1}, "count"),
        ({"object": "a", "count": 1.5}, "count"),
        ({"object": "a", "count": True}, "count"),
        ({"object": "a", "count": "2"}, "count"),
        ({"object": "a", "count": 10**400}, "count"),
        ({"object": "a", "size": 0}, "size"),
        ({"object": "a", "value": float("nan")}, "value"),
        ({"object": "a", "value": float("inf")}, "value"),
        ({"object": "a", "location": "mars"}, "location"),
        ({"object": "a", "location": []}, "location"),
        ({"object": "a", "cache": "mars"}, "cache"),
        ({"object": "a", "hit": 1}, "hit"),
        ({"object": "a", "sise": 1}, "sise"),
        ("a", "row"),
    ],
)
def test_a_bad_row_is_named_and_the_good_ones_are_kept(row, field):
    driver = Driver(one_cache())
    checked = driver.post("requests", {"requests": [{"object": "a"}, row, {"object": "é" * 1024}]})
    assert (checked.accepted, checked.rejected, checked.errors[0]["row"]) == (2, 1, 2)
    assert field in checked.errors[0]["message"]
    assert driver.figures()["requests"] == 2


def test_a_batch_of_bad_rows_is_refused_with_at_most_20_errors():
    with pytest.raises(BadRowsError, match="location: is required") as refusal:
        Driver(paper_network()).request(*"a" * 30)
    assert (refusal.value.rejected, len(refusal.value.errors)) == (30, 20)


def test_the_integer_7_and_the_string_7_are_one_object():
    driver = Driver(one_cache())
    driver.request(7, "7")
    driver.close()
    assert driver.plan() == {"c0": {"7": 1}}


def test_columns_must_be_equally_long():
    with pytest.raises(InputError, match="count: has 1 values, but object has 2"):
        Driver(one_cache()).post("requests", {"object": ["a", "b"], "count": [1]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cache": {}}, "cache: unknown field"),
        ({"caches": {}}, "caches"),
        ({"caches": {"c0": {"capacity": -1}}}, "caches.c0.capacity"),
        ({"caches": {"c0": {"capacity": True}}}, "caches.c0.capacity"),
        ({"caches": {"c0": {"capacity": float("nan")}}}, "caches.c0.capacity"),
        ({"caches": {"c0": {"capacity": "lots"}}}, "such as 50GB"),
        ({"locations": {"l0": {"c9": 1}}}, "locations.l0: there is no cache 'c9'"),
        ({"slot": {"seconds": 1, "requests": 1}}, "slot: give exactly one"),
        ({"policy": {"name": "magic"}}, "policy.name"),
    ],
)
def test_a_bad_configuration_names_its_field(change, message):
    with pytest.raises(InputError, match=message):
        parse_deployment(one_cache() | change)


def test_capacities_with_units():
    caches = {"a": {"capacity": "50GB"}, "b": {"capacity": "1.5 MiB"}}
    config = parse_deployment({"caches": caches})
    assert [cache.room for cache in config.caches.values()] == [50e9, 1.5 * 2**20]
    assert config.document()["caches"] == caches
