"""Stop `make` early if requirements.txt has no wheels for this Python."""

import sys

OLDEST, NEWEST = (3, 11), (3, 14)

if __name__ == "__main__" and not OLDEST <= sys.version_info[:2] <= NEWEST:
    found = sys.version_info[:2]
    this, oldest, newest = (".".join(map(str, version)) for version in (found, OLDEST, NEWEST))
    sys.exit(
        f"Python {this} is too {'old' if found < OLDEST else 'new'} for the versions pinned in "
        f"requirements.txt, which need {oldest} to {newest}.\n"
        f"Name another, as in: make PYTHON=python{newest}"
    )
