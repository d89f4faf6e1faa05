"""The bad lines of a file: all counted, and the first few shown."""

from dataclasses import dataclass, field

SHOWN = 5


@dataclass
class Faults:
    name: str
    count: int = 0
    first: list[tuple[int, str]] = field(default_factory=list)

    def add(self, line: int, message: str) -> None:
        self.count += 1
        self.first = sorted([*self.first, (line, message)])[:SHOWN]

    def __str__(self) -> str:
        shown = "; ".join(f"line {line}: {message}" for line, message in self.first)
        more = f"; and {self.count - len(self.first)} more" if self.count > len(self.first) else ""
        return f"{self.name} has {self.count} bad line{'s' * (self.count != 1)}: {shown}{more}"
