"""A table of text as LaTeX."""

from collections.abc import Iterator, Sequence

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"}
    | {"−": "$-$", "–": "--", "∞": r"$\infty$", "\r": " "}
)
_RULES = ("toprule", "midrule", "bottomrule")


def tabular(rows: Sequence[Sequence[str]], n_left: int, comment: str) -> Iterator[str]:
    """The lines of a table whose first row is its head, and whose first `n_left` columns are text.

    It has the rules of booktabs if the document loads that, and needs no package otherwise.
    """
    head, *body = (" & ".join(entry.translate(_ESCAPES) for entry in row) for row in rows)
    yield f"% {comment}"
    yield "".join(rf"\providecommand{{\{rule}}}{{\hline}}" for rule in _RULES) + "%"
    yield rf"\begin{{tabular}}{{{'l' * n_left}{'r' * (len(rows[0]) - n_left)}}}"
    yield from (r"\toprule", rf"{head} \\", r"\midrule")
    # After a line break or a rule, LaTeX would take these two for the start of an option.
    yield from (rf"{'{}' * line.startswith(('[', '*'))}{line} \\" for line in body)
    yield from (r"\bottomrule", r"\end{tabular}")
