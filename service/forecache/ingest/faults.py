"""The bad lines of a file: all counted, and the first few shown."""

from collections.abc import Callable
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

    def adder(self, file: str) -> Callable[[int, str], None]:
        """For the lines of one file, which is named if it is only a part of the whole."""
        return self.add if file == self.name else lambda line, message: self.add(line, f"{message} (in {file})")

    def __str__(self) -> str:
        shown = "; ".join(f"line {line}: {message}" for line, message in self.first)
        more = f"; and {self.count - len(self.first)} more" if self.count > len(self.first) else ""
        return f"{self.name} has {self.count} bad line{'s' * (self.count != 1)}: {shown}{more}"
