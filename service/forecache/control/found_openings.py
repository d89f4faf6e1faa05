"""The openings that agents have found in the manifests that predictions name.

They are no titles: a pin or a purge of a manifest covers nothing that an agent has said.
"""

from forecache import limits
from forecache.control.names import text_bytes


class FoundOpenings:
    def __init__(self, files: dict[str, list[str]] | None = None):
        # By manifest, without itself. The one that was reported longest ago is first.
        self.files: dict[str, list[str]] = {}
        self.file_count = self.text_bytes = 0
        self.update(files or {})

    def update(self, found: dict[str, list[str]]) -> None:
        for manifest, files in found.items():
            self._forget(manifest)
            if files:
                self.files[manifest] = files
                self._count(manifest, files, 1)
        while self.file_count > limits.FOUND_FILES:
            self._forget(next(iter(self.files)))

    def _forget(self, manifest: str) -> None:
        if files := self.files.pop(manifest, None):
            self._count(manifest, files, -1)

    def _count(self, manifest: str, files: list[str], sign: int) -> None:
        self.file_count += sign * len(files)
        self.text_bytes += sign * sum(map(text_bytes, (manifest, *files)))
