"""A study's main result as a LaTeX table that fits the width of a page.

Each score has two columns: its median, and its paired ratio to a baseline. Scores that do not fit
side by side go on below, under a head of their own.
"""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jmls.reporting.pages import number
from jmls.studies.jobs.store import FilePath
from jmls.studies.pages.results import StudyResults
from jmls.studies.pages.text import write_lines
from jmls.studies.plan.metrics import CPU_TIME, Metric
from jmls.studies.plan.study import LIMIT

_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_MATHEMATICS = {"−": "-", "∞": r"\infty", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx"}
_MATHEMATICS |= {"₀₁₂₃₄₅₆₇₈₉"[digit]: f"_{digit}" for digit in range(10)}
_RULES = ("toprule", "midrule", "bottomrule")
# In points: the text of LaTeX's narrowest page, the space between two columns, and the widths of
# a character in the three sizes that the table has.
_PAGE, _SEPARATION = 345, 8
_LETTER, _DIGIT, _SMALL_DIGIT = 5.6, 4.7, 4.0
_WIDTHS_IN_DIGITS = dict.fromkeys("[].,", 0.6) | {" ": 0.7, "−": 1.6, "+": 1.6, "∞": 2}
_WIDEST_NAME = 90


def _greek_command(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return "\\" + (name.lower() if letter.islower() else name.capitalize())


_MATHEMATICS |= {letter: _greek_command(letter) for letter in _GREEK}
_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"}
    | {character: f"${command}$" for character, command in _MATHEMATICS.items()}
    | {"–": "--", "\r": " ", "\n": " "}
)


class _Entry(NamedTuple):
    value: str = ""
    interval: str = ""

    @property
    def points(self) -> float:
        return max(_DIGIT * _n_digits(self.value), _SMALL_DIGIT * _n_digits(self.interval))


def _n_digits(text: str) -> float:
    """Return the width of a number or an interval, in digits."""
    return sum(_WIDTHS_IN_DIGITS.get(character, 1) for character in text)


class _Row(NamedTuple):
    """A method in a cell: the heading of its group, its name, and its rows of the tables."""

    group: str
    name: str
    summary: Mapping[str, Any]
    paired: Mapping[str, Any] | None


class _Score(NamedTuple):
    """The two columns of a metric, each with an entry for each row."""

    label: str
    comparison: str
    medians: list[_Entry]
    against_baseline: list[_Entry]


def write_latex_summary(path: FilePath, results: StudyResults) -> None:
    """Write the main result as a `tabular`, to be put in a paper by `\\input`.

    It has the rules of booktabs if the document loads that, and needs no package otherwise.
    """
    rows, baseline = _rows(results)
    first, *others = results.study.metrics
    scores = [_score(metric, rows, results) for metric in (first, CPU_TIME, *others)]
    notes = [results.intervals_note]
    if baseline:
        notes.append(f"Ratios and differences are to {baseline}, seed by seed.")
    write_lines(path, [f"% Study {results.name}.", *_tabular(rows, scores, " ".join(notes))])


def _rows(results: StudyResults) -> tuple[list[_Row], str]:
    """Return the rows, and the name of the baseline.

    Several methods are grouped by cell and paired with the first. The cells of a single method are
    paired with each other.
    """
    labels, methods = results.labels, [m for m in results.study.methods if m != LIMIT]
    differences = results.paired["differs_in"].tolist()
    key = "method" if len(methods) > 1 else next((k for k in differences if k != "method"), "")
    pairs = results.paired[results.paired["differs_in"] == key].to_dict("records")
    paired = {(pair["method"], pair["cell"]): pair for pair in pairs}
    rows, seen = [], set()
    for row in results.summary.to_dict("records"):
        cell, method = labels.cell({k: row[k] for k in results.varied}), row["method"]
        group, name = cell, labels.brief_method(method)
        if cell and key != "method":
            group, name = name, cell
            if row["arm"] in seen:
                continue
            seen.add(row["arm"])
        if row["n_diverged"]:
            name += f" ({row['n_diverged']} of {row['n_runs']} diverged)"
        rows.append(_Row(group, name, row, paired.get((method, row["cell"]))))
    if key != "method":
        rows.sort(key=lambda row: row.summary["method"] == LIMIT)
    if not pairs:
        return rows, ""
    baseline = pairs[0]["baseline"]
    return rows, labels.method(baseline) if key == "method" else labels.cell({key: baseline})


def _score(metric: Metric, rows: Sequence[_Row], results: StudyResults) -> _Score:
    has_ratio = results.has_ratios(metric)
    compared = metric.paired_prefix + ("median_ratio" if has_ratio else "median_difference")
    return _Score(
        results.labels.metric(metric),
        "Ratio" if has_ratio else "Difference",
        [_entry(row.summary, f"median_{metric.name}") for row in rows],
        [_entry(row.paired, compared) if row.paired else _Entry() for row in rows],
    )


def _entry(row: Mapping[str, Any], name: str) -> _Entry:
    value, low, high = (row[name + end] for end in ("", "_low", "_high"))
    return _Entry(number(value), f"[{number(low)}, {number(high)}]" if low < high else "")


def _tabular(rows: Sequence[_Row], scores: Sequence[_Score], note: str) -> Iterator[str]:
    is_paired = any(row.paired for row in rows)
    n_each = 2 if is_paired else 1
    longest = _LETTER * max(len(row.name) for row in rows)
    name_points = min(longest, _WIDEST_NAME)
    parts, widths = _side_by_side(scores, n_each, _PAGE - name_points - _SEPARATION)
    whole = name_points + sum(widths) + _SEPARATION * len(widths)
    first_column = "l" if longest == name_points else f"p{{{_WIDEST_NAME}pt}}"

    def across(text: str, size: str) -> str:
        span = rf"\multicolumn{{{len(widths) + 1}}}{{p{{{whole:.0f}pt}}}}"
        return rf"{span}{{\raggedright{size} {_escaped(text)}}} \\"

    yield "".join(rf"\providecommand{{\{rule}}}{{\hline}}" for rule in _RULES) + "%"
    yield rf"{{\small\setlength{{\tabcolsep}}{{{_SEPARATION // 2}pt}}%"
    yield rf"\begin{{tabular}}{{{first_column}{'r' * len(widths)}}}"
    for part in parts:
        yield r"\toprule" if part is parts[0] else r"\midrule"
        yield from _head(part, widths, n_each)
        yield r"\midrule"
        for index, row in enumerate(rows):
            if row.group and (not index or row.group != rows[index - 1].group):
                yield across(row.group, r"\itshape")
            entries = [column[index] for score in part for column in _columns(score, n_each)]
            yield from _lines(row.name, entries, is_wrapped=first_column != "l")
    yield from (r"\bottomrule", across(note, r"\scriptsize"), r"\end{tabular}}")


def _columns(score: _Score, n_each: int) -> list[list[_Entry]]:
    return [score.medians, score.against_baseline][:n_each]


def _side_by_side(
    scores: Sequence[_Score], n_each: int, room: float
) -> tuple[list[Sequence[_Score]], list[float]]:
    """Return the scores in the largest groups that fit in the room, and the columns' widths."""
    for n_scores in range(len(scores), 0, -1):
        parts = [scores[first : first + n_scores] for first in range(0, len(scores), n_scores)]
        widths = [0.0] * (n_scores * n_each)
        for part in parts:
            own = [width for score in part for width in _widths(score, n_each)]
            widths[: len(own)] = map(max, widths, own)
        if sum(widths) + _SEPARATION * len(widths) <= room:
            break
    return parts, widths


def _widths(score: _Score, n_each: int) -> list[float]:
    """Return the widths of a score's columns in points, with room for its label's words."""
    word = max(map(len, score.label.replace("_", "_ ").split()), default=0)
    return [
        max(_LETTER * len(heading), _LETTER * word / n_each, *(entry.points for entry in column))
        for heading, column in zip(
            ("Median", score.comparison), _columns(score, n_each), strict=False
        )
    ]


def _head(part: Sequence[_Score], widths: Sequence[float], n_each: int) -> Iterator[str]:
    labels, headings = [], []
    for place, score in enumerate(part):
        points = sum(widths[place * n_each : (place + 1) * n_each]) + _SEPARATION * (n_each - 1)
        if _LETTER * len(score.label) <= points:
            labels.append(rf"\multicolumn{{{n_each}}}{{c}}{{{_escaped(score.label)}}}")
        else:
            wrapped = rf"\centering {_wrappable(score.label)}"
            labels.append(rf"\multicolumn{{{n_each}}}{{p{{{points:.0f}pt}}}}{{{wrapped}}}")
        headings += ["Median", score.comparison][:n_each]
    yield rf" & {' & '.join(labels)} \\"
    if n_each > 1:
        yield rf" & {' & '.join(headings)} \\"


def _lines(name: str, entries: Sequence[_Entry], is_wrapped: bool) -> Iterator[str]:
    """Yield a line with the values, and one with their intervals."""
    first = rf"\raggedright {_wrappable(name)}" if is_wrapped else _escaped(name)
    if first.startswith(("[", "*")):  # after a line break, these would start an option
        first = "{}" + first
    yield rf"{' & '.join([first, *(_escaped(entry.value) for entry in entries)])} \\"
    if any(entry.interval for entry in entries):
        intervals = (rf"\scriptsize {_escaped(e.interval)}" if e.interval else "" for e in entries)
        yield rf" & {' & '.join(intervals)} \\[2pt]"


def _escaped(text: str) -> str:
    return text.translate(_ESCAPES)


def _wrappable(text: str) -> str:
    """Return escaped text that a line may break in, also within a name such as `n_steps=100`."""
    return _escaped(text).replace(r"\_", r"\_\allowbreak{}").replace("=", r"=\allowbreak{}")
