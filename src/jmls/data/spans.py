"""Ranges of rows that a method fits or holds out."""

from typing import NamedTuple, TypeAlias

Span: TypeAlias = tuple[int, int]
"""The first row of a stretch and the row after its last, with all sequences counted end to end."""


class Fold(NamedTuple):
    """The rows that a model is fitted to, and the blocks of rows on which its free run is scored.

    A block begins with the usual warm-up, which is not scored and may overlap the `training` rows.
    """

    training: list[Span]
    blocks: list[Span]
