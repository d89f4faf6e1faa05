"""How long `POST /availability` takes for 1,000 ids, and how long it holds up a write.

python benchmarks/availability.py. It needs redis-server. The traffic is simulated.
"""

import json

import numpy as np

from common import print_machine, zipf
from service import Client, running
from tenants import BUSY, milliseconds, one_cache
from views import longest_write, name

OBJECTS, CAPACITY, BATCH, ASKED, OPENING = 200_000, 20_000, 50_000, 1000, 4


def main() -> None:
    print_machine()
    with running() as (_, (service,)):
        client = Client(service.port)
        client.call("PUT", BUSY, one_cache(CAPACITY, slot={"seconds": 10}, fill_seconds=1, read_ahead=False))
        for batch in np.append(np.arange(OBJECTS), zipf(OBJECTS, OBJECTS, 0.8)).reshape(-1, BATCH).tolist():
            client.call("POST", f"{BUSY}/requests", {"object": list(map(name, batch)), "ttl": [3600] * BATCH})
            client.call("POST", f"{BUSY}/slots")
        titles = {f"t{k}": {"renditions": [[name(100 * k + n) for n in range(OPENING)]]} for k in range(ASKED)}
        client.call("POST", f"{BUSY}/titles", {"titles": titles})
        print("| 1,000 ids of | Median, ms | Slowest write meanwhile, median ms |\n|---|---|---|")
        for label, ids in {"objects": [name(37 * k) for k in range(ASKED)], "titles": list(titles)}.items():
            call = "POST", f"{BUSY}/availability", json.dumps({"objects": ids})
            alone = np.median([milliseconds(client, *call) for _ in range(100)])
            write = np.median([longest_write(service.port, *call)[1] for _ in range(30)])
            print(f"| {label} | {alone:.1f} | {write:.1f} |")
        writes = [milliseconds(client, "POST", f"{BUSY}/requests", {"object": [name(0)]}) for _ in range(100)]
        print(f"\nA write alone takes {np.median(writes):.1f} ms.")


if __name__ == "__main__":
    main()
