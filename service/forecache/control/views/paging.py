"""One page of a listing."""

from typing import NamedTuple


class Page(NamedTuple):
    offset: int
    limit: int

    @property
    def rows(self) -> slice:
        return slice(self.offset, self.offset + self.limit)

    def among(self, total: int) -> dict[str, int | None]:
        return {"total": total, "next": self.rows.stop if self.rows.stop < total else None}
