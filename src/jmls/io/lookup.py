"""Finding the columns that a user names in a file's header."""

from collections.abc import Iterable, Sequence

from jmls.data.names import Names
from jmls.support.errors import InputError


def numbered(count: int) -> list[str]:
    """Return `column1`, `column2`, ..., the names that select columns by position."""
    return [f"column{place + 1}" for place in range(count)]


class Header(Names):
    """A row of column names. Each row of `aliases` gives the columns further names."""

    def __init__(self, names: Sequence[str], aliases: Iterable[Sequence[str]] = ()) -> None:
        super().__init__(names)
        self._aliases = [Names(row) for row in aliases]

    def positions(self, name: str) -> list[int]:
        """Return the positions of the columns that match `name`, trying the aliases last."""
        matches = (alias.positions(name) for alias in self._aliases)
        return super().positions(name) or next(filter(None, matches), [])

    def shifted(self) -> "Header":
        """Return the header with an unnamed column in front."""
        return Header(["", *self.names], (["", *alias.names] for alias in self._aliases))

    def split(self, entry: str) -> list[str]:
        """Split a comma-separated list into names, keeping commas that belong to a column name."""
        pieces, names = entry.split(","), []
        while pieces:
            lengths = range(len(pieces), 1, -1)
            length = next((n for n in lengths if self.positions(",".join(pieces[:n]))), 1)
            names.append(",".join(pieces[:length]).strip())
            del pieces[:length]
        return [name for name in names if name]

    def search(self, entries: Iterable[str]) -> tuple[list[str], list[str]]:
        """Return the names in `entries` that the header has, and those that it lacks."""
        names = [name for entry in entries for name in self.split(entry)]
        found = [name for name in names if self.positions(name)]
        return found, [name for name in names if name not in found]

    def position(self, name: str, source: str) -> int:
        """Return the position of a name that the header has. Raise InputError if it repeats."""
        places = self.positions(name)
        if len(places) > 1:
            by_place = numbered(len(self.names))
            choices = [
                self.names[at] if self.positions(self.names[at]) == [at] else by_place[at]
                for at in places[:8]
            ]
            raise InputError(
                f"{source} has more than one column called {name!r}. "
                f"Choose one as {' or '.join(map(repr, choices))}."
            )
        return places[0]
