"""`forecache title`: declares a title from its manifest."""

import argparse
import json
from contextlib import closing
from typing import Any

from forecache.commands.service import Service
from forecache.control.config import LogIds
from forecache.ingest.deployment_files import log_id_flags
from forecache.ingest.manifest_source import Source
from forecache.traffic.manifests.reader import read_manifest


def declare_title(arguments: argparse.Namespace) -> None:
    with Service(arguments.service, arguments.token_file) as service:
        fields = log_id_flags(arguments.ids, arguments.slice)
        if not fields.keys() - {"slice", "drop"}:
            fields = service.call("GET", arguments.deployment).get("log_ids", {}) | fields
        with closing(Source(arguments.manifest, arguments.url)) as source:
            renditions, sizes = read_manifest(source, LogIds.model_validate(fields).rule)
        # By route. Sizes go first, so that a rule that names the title finds its slices.
        bodies: dict[str, Any] = {
            "objects": [{"object": name, "size": size} for name, size in sizes.items()],
            "titles": {arguments.title: {"renditions": [rendition._asdict() for rendition in renditions]}},
        }
        for route, content in bodies.items():
            if content and arguments.print:
                print(json.dumps({route: content}))
            elif content:
                service.call("POST", f"{arguments.deployment}/{route}", {route: content})
    if not arguments.print:
        files = {name for rendition in renditions for name in rendition.files}
        print(f"Declared {arguments.title}. Renditions: {len(renditions)}. Files: {len(files)}.")
