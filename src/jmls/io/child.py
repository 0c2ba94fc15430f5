"""Decoding a file in a child process, for decoders that can crash on a damaged file."""

import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import BinaryIO

from jmls.io.table import Request, Table
from jmls.support.answers import open_answers, skip_to_answers
from jmls.support.errors import InputError

Decoder = Callable[[bytes, Request, str], Table]


def decode_in_child(
    decode: Decoder, file: BinaryIO, request: Request, source: str, format: str
) -> Table:
    """Return `decode(content, request, source)`. A crash is an InputError that names `format`."""
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((decode, file.read(), request, source)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
    if child.returncode:
        lines = child.stderr.decode(errors="replace").splitlines() or ["it was stopped"]
        cause = lines[-1] if child.returncode == 1 else lines[0]  # a traceback ends in its cause
        raise InputError(
            f"{source} is damaged or too large: the {format} decoder failed ({cause}). "
            "Copy or save it again, with only the data that you need."
        )
    skip_to_answers(output := io.BytesIO(child.stdout))
    answer = pickle.load(output)  # written by the child below, and not by the file
    if isinstance(answer, str):
        raise InputError(answer)
    return answer


def _answer_the_parent() -> None:
    answer: Table | str
    with open_answers() as answers:
        decode, *arguments = pickle.load(sys.stdin.buffer)
        try:
            answer = decode(*arguments)
        except InputError as error:
            answer = str(error)
        pickle.dump(answer, answers)


if __name__ == "__main__":
    _answer_the_parent()
