"""Takes the working folder, the port and the size from a running Varnish."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from forecache_client.edge.errors import PurgeError, SetupError
from forecache_client.edge.servers.varnish_purger import run_tool
from forecache_client.edge.setup.findings import Findings

# What the built-in VCL hashes.
LOG_IDS = {"host": True, "query": True}
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def read_varnish(values: dict[str, Any]) -> Findings:
    """Fills in the `values` that no flag has given."""
    folder = values["cache_folder"] = values["cache_folder"] or working_folder(Path("/proc"))
    try:
        listening = run_tool(folder, "varnishadm", "debug.listen_address")
        counters = json.loads(run_tool(folder, "varnishstat", "-j"))
        vcl = run_tool(folder, "varnishadm", "vcl.show", _active_vcl(folder))
    except PurgeError as error:
        raise SetupError(f"without --agent-url, the agent asks the running Varnish: {error}") from None
    # Each line has a name, an address and a port, which is - for a Unix socket.
    ports = [(_LOOPBACK.get(host, host), port) for host, port in re.findall(r"(?m)(\S+) (\d+)$", listening)]
    if not ports:
        raise SetupError("Varnish listens on no TCP port: add one, or give --agent-url")
    host, port = min(ports, key=lambda pair: ":" in pair[0])
    values["agent_url"] = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    is_own_hash = re.search(r"\bsub\s+vcl_hash\b|\bset\s+req\.url\b", vcl)
    notes = ["the VCL changes what is hashed, so see that the deployment's log_ids keeps the same"] * bool(is_own_hash)
    return Findings(capacity=_size(counters.get("counters", counters)), log_ids=LOG_IDS, notes=notes)


def working_folder(processes: Path) -> Path | None:
    """The -n of the only varnishd. None leaves it to Varnish's own default."""
    folders = set()
    for name in processes.glob("[0-9]*/comm"):
        with suppress(OSError):
            if name.read_bytes().strip() == b"varnishd":
                found = re.search(rb"\0-n\0?([^\0]+)", name.with_name("cmdline").read_bytes())
                folders.add(os.fsdecode(found[1]) if found else "")
    if len(folders) > 1:
        raise SetupError("--cache-folder: several Varnishes are running, so give the -n of this one")
    # A bare name is one of a folder in Varnish's own.
    return Path("/var/lib/varnish", folder) if (folder := next(iter(folders), "")) else None


def _active_vcl(folder: Path | None) -> str:
    listed = json.loads(run_tool(folder, "varnishadm", "vcl.list", "-j"))
    return str(next(vcl["name"] for vcl in listed if isinstance(vcl, dict) and vcl["status"] == "active"))


def _size(counters: dict[str, Any]) -> int | None:
    """Of all its storages but Transient. One with no limit has no free space."""
    size = 0
    for name, free in counters.items():
        if re.fullmatch(r"SM[AFU]\.(?!Transient\.)[^.]+\.g_space", name) and free["value"]:
            size += free["value"] + counters[name.replace("g_space", "g_bytes")]["value"]
    return size or None
