"""What the tests of logs share.

Every file in samples/ is the same nine requests in another form. They were written from the vendors' lists of fields.
Bunny logs no method, so its sample has only the seven GETs.
"""

import io
import json
from pathlib import Path
from types import SimpleNamespace

from forecache.control.config import parse_deployment
from forecache.control.network import Network
from forecache.ingest.logs.notes import reading_notes
from forecache.ingest.logs.reader import LogReader
from forecache.ingest.text import as_log_text
from forecache.traffic.logs.lines import numbered_lines

SAMPLES = {path.name: path for path in sorted(Path(__file__).with_name("samples").iterdir())}
NEW_YEAR = 1798761600
FILM, POSTER = "/film.mp4", "/café/a b.jpg"


def line(url="/a", status=200, sent=100, *, client="203.0.113.7", minute=0, agent="curl/8", request=None):
    request = f"GET {url} HTTP/1.1" if request is None else request
    return f'{client} - - [01/Jan/2027:00:{minute:02}:00 +0000] "{request}" {status} {sent} "-" "{agent}"\n'


def record(url="/a", status=200, sent=100, **more):
    return json.dumps({"msec": NEW_YEAR, "request_uri": url, "status": status, "body_bytes_sent": sent} | more) + "\n"


def read(log, form=None, **settings):
    network, bad = Network(parse_deployment({"caches": {"edge": {"capacity": 10}}} | settings)), {}
    reader = LogReader(network, bad.__setitem__, 0, form=form)
    with as_log_text(io.BytesIO(log if isinstance(log, bytes) else log.encode()), "log") as text:
        batches = list(reader.batches(numbered_lines(text), 1000))
    return SimpleNamespace(
        objects=[name for batch in batches for name in batch.objects],
        times=[time - NEW_YEAR for batch in batches for time in batch.time.tolist()],
        hits=[hit for batch in batches for hit in batch.observed.tolist()],
        sizes=reader.sizes,
        skipped=dict(reader.tally.skipped),
        bad=bad,
        notes=list(reading_notes(reader)),
    )
