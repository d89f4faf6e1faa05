"""What a client can make the agent read ahead."""

import json
from urllib.parse import quote

import pytest

from forecache_client.edge.ahead import ledger
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.reading.rows import Rows
from forecache_client.traffic.ids import IdRule


@pytest.mark.parametrize(
    ("data", "hinted"),
    [
        ('nor="b.ts"', "/v/low/b.ts"),
        ('bl=1,nor="..%2Fhigh%2Fb%2520c.ts%3Ftoken%3D1",su', "/v/high/b c.ts"),
        ('nor=("../high/b.ts" "c.ts"),v=2', "/v/high/b.ts"),
        ('nor="..%2F..%2F..%2F..%2Fb.ts"', "/b.ts"),
        ('cid="x,nor=\\"b.ts\\""', None),
        ('nor="https%3A%2F%2Fother.example%2Fb.ts"', None),
        ('nor="%2F%2Fother.example%2Fb.ts"', None),
        ('nor="b.ts%0D%0AHost: other.example"', None),
        (f'nor="{"b" * 3000}"', None),
        ("nor=", None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_hint_becomes_an_id_on_the_same_host_or_nothing(data, hinted):
    line = {"msec": 1, "request_method": "GET", "status": "200", "upstream_cache_status": "HIT"}
    forms = [
        {"request_uri": f"/v/low/a.ts?CMCD={quote(data)}"},
        {"request_uri": "/v/low/a.ts", "http_cmcd_request": data},
    ]
    lines = [json.dumps(line | form).encode() for form in forms]
    config = CacheConfig(1, False, False, "ams", 30, IdRule())
    rows, _ = Rows("ams").of(config.log_format.parse(lines), config)
    assert [row.get("next") for row in rows] == [hinted] * 2


@pytest.mark.parametrize("size", [1000, 10 << 20])
@pytest.mark.parametrize("is_miss", [True, False])
def test_waste_stays_within_the_allowance_and_what_viewers_needed(size, is_miss):
    book, needed = ledger.Ledger(), 500 * is_miss
    for request in range(500):
        book.see(f"/asked/{request}", size, is_miss, request)
        for follower in range(16):
            if fetch := book.begin(f"/unused/{request}/{follower}", 1, request):
                book.end(fetch, size)
    assert needed < book.counters.fetches <= ledger.ALLOWANCE_FETCHES + needed
    assert book.counters.bytes <= ledger.ALLOWANCE_BYTES + (needed + 1) * size
