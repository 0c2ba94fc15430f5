"""Separating a child process's answers from what other code prints to its standard output."""

import os
import sys
from typing import IO

_MARKER = b"\0jmls: the answers begin\0\n"


def open_answers() -> IO[bytes]:
    """In the child, return the stream for answers. Later prints go to standard error."""
    sys.stdout.flush()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    answers.write(_MARKER)
    answers.flush()
    return answers


def skip_to_answers(output: IO[bytes]) -> None:
    """In the parent, read past what the child printed as it started, as from a sitecustomize."""
    for line in output:
        if line.endswith(_MARKER):
            return
