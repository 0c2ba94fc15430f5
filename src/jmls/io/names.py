"""Finding the columns that a user names in a file's header."""

from collections.abc import Iterable

from jmls.data.names import Names


class Header(Names):
    """A row of column names."""

    def split(self, entry: str) -> list[str]:
        """The names in a comma-separated list. A comma that is part of a name here is kept."""
        pieces, names = entry.split(","), []
        while pieces:
            lengths = range(len(pieces), 1, -1)
            length = next((n for n in lengths if self.positions(",".join(pieces[:n]))), 1)
            names.append(",".join(pieces[:length]).strip())
            del pieces[:length]
        return [name for name in names if name]

    def search(self, entries: Iterable[str]) -> tuple[list[str], list[str]]:
        """The names in `entries` that are here, and those that are not."""
        names = [name for entry in entries for name in self.split(entry)]
        found = [name for name in names if self.positions(name)]
        return found, [name for name in names if name not in found]

    def position(self, name: str, source: str) -> int:
        """The one place of a name that is here."""
        first, *others = self.positions(name)
        if others:
            raise ValueError(
                f"{source} has more than one column called {name!r}: {self.names[first]!r} in "
                f"place {first + 1} and {self.names[others[0]]!r} in place {others[0] + 1}. "
                "Give the exact name, or rename one of them."
            )
        return first
