"""Running Snakemake, and showing progress, causes of failure and results in place of its log."""

import io
import logging
import os
import sys
import time
from collections import Counter
from contextlib import nullcontext, redirect_stderr
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn
from snakemake import cli
from snakemake.exceptions import print_exception
from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from jmls.studies.jobs.logs import FAILURE, WATCHED
from jmls.studies.plan.study import METHODS
from jmls.studies.running.forked_jobs import forked_jobs

_FITS = (*(name.replace("-", "_") for name in METHODS), "own_method", "timing")
_STAGES = {"compile": "Compiling", "simulate": "Simulating", "read_data": "Reading"}
_STAGES |= dict.fromkeys(_FITS, "Fitting") | {"h2_errors": "Scoring"}
_LAST_STAGE = "Tables and figures"
_FIGURES = {"figure1", "figure2a", "figure2b"}
_PLAIN_REPORTS = 5
_MOST_CAUSE_LINES = 30
# With any of these options, Snakemake's own output is shown.
_SPEAKING = ("dryrun", "verbose", "printshellcmds", "debug", "debug_dag", "logger", "quiet")
_PARTIAL = ("until", "omit_from", "allowed_rules", "batch", "touch", "immediate_submit")


def run_workflow(arguments: list[str], full_log: bool) -> bool:
    """Run Snakemake with these arguments, and return whether it succeeded."""
    plugin: Any = SimpleNamespace(LogHandler=_Watcher)
    LoggerPluginRegistry().register_plugin("jmls", plugin)
    sys.argv = ["snakemake", *arguments]  # the workflow finds its profile there
    preamble = io.StringIO()
    try:
        try:
            with redirect_stderr(preamble):
                parser, options = cli.parse_args(arguments)
        except SystemExit:
            sys.stderr.write(preamble.getvalue())
            raise
        if full_log or options.executor == "dryrun" or any(map(vars(options).get, _SPEAKING)):
            sys.stderr.write(preamble.getvalue())
            return _execute(options, parser)
        options.logger, os.environ[WATCHED] = ["jmls"], "1"
        _Watcher.run = run = _Run()
        succeeded = False
        try:
            succeeded = _execute(options, parser)
        finally:
            run.end(succeeded)
        # After a run of only some jobs, the pages may be those of an earlier one.
        if succeeded and not any(map(vars(options).get, _PARTIAL)):
            run.show_results(options.targets)
        return succeeded
    except Exception as error:
        print_exception(error)
        return False


def _execute(options: Any, parser: Any) -> bool:
    """Do what Snakemake's options ask for, and return whether it succeeded."""
    with nullcontext() if options.executor == "dryrun" else forked_jobs():
        return bool(cli.args_to_api(options, parser))


class _Run:
    """The display of one run, which turns Snakemake's events into progress bars and messages."""

    def __init__(self) -> None:
        self.console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        self.bars = Progress(*columns, console=self.console, transient=True, refresh_per_second=2)
        self.folder, self.began, self.has_started = Path.cwd(), time.monotonic(), False
        self.stages: dict[str, Any] = {}
        self.jobs: dict[int, Any] = {}
        self.figures_left: Counter[str] = Counter()
        self.pages: list[Path] = []
        self.errors: list[str] = []
        self.said: set[str] = set()
        self.n_reports, self.is_explained, self.is_interrupted = 0, False, False
        self.is_told_why = False  # whether the next failure's cause is already printed

    def take(self, record: Any, text: str) -> None:
        """Update the display for one of Snakemake's log records."""
        event = getattr(record, "event", None)
        if hasattr(record, "page"):
            self.pages.append(Path(record.page))
        elif event == LogEvent.WORKFLOW_STARTED:
            self.has_started = True
        elif not self.has_started:  # as for --dag, or a bad config
            if not text.startswith("Assuming unrestricted"):
                self.console.print(text)
        elif event == LogEvent.RUN_INFO:
            self._plan({rule: count for rule, count in record.stats.items() if rule != "total"})
        elif event == LogEvent.JOB_INFO:
            self.jobs[record.jobid] = record
        elif event == LogEvent.JOB_FINISHED and record.job_id in self.jobs:
            self._finish(self.jobs[record.job_id])
        elif event == LogEvent.PROGRESS and not self.console.is_terminal:
            if _PLAIN_REPORTS * record.done // record.total > self.n_reports:
                self.n_reports = _PLAIN_REPORTS * record.done // record.total
                self._say(f"{record.done} of {record.total} jobs done after {self._elapsed()}")
        elif self.is_interrupted or text.startswith("Terminating processes"):
            self.is_interrupted = self.is_explained = True
            self._say("Interrupted. Ending the jobs that are under way.")
        elif event == LogEvent.GROUP_ERROR:
            self._fail(record.job_error_info, record.aux_logs)
        elif event == LogEvent.JOB_ERROR and not record.indent:
            self._fail([vars(record)], [])
        elif hasattr(record, "explains_failure"):
            self.is_explained = self.is_told_why = True
            self._say(text)
        elif record.levelno >= logging.ERROR and event != LogEvent.JOB_ERROR:
            self.errors.append(text)
        elif record.levelno == logging.WARNING or _is_of_interest(record, text):
            self._say(text)

    def end(self, succeeded: bool) -> None:
        if self.bars.live.is_started:
            self.bars.stop()
        if not succeeded:
            if not self.is_explained:
                for error in self.errors:
                    self._say(error)
            if self.stages:
                self._say(
                    "The run stopped. What is finished is kept, and the next run does the rest."
                )
                self._say("For Snakemake's own output, see .snakemake/log/ or add --full-log.")

    def show_results(self, targets: list[str]) -> None:
        named = [Path(target).absolute() for target in targets if target.endswith("report.html")]
        if self.has_started:
            for page in dict.fromkeys(self.pages + named):
                if (text := page.with_suffix(".txt")).exists():
                    print(f"\n{text.read_text(encoding='utf-8')}Report: {self._shown(page)}")

    def _plan(self, counts: dict[str, int]) -> None:
        """Set up a progress bar for each stage, given the number of jobs of each rule."""
        totals = Counter(dict.fromkeys([*_STAGES.values(), _LAST_STAGE], 0))
        for rule, count in counts.items():
            totals[_STAGES.get(rule, _LAST_STAGE)] += count
        self.stages = {name: self.bars.add_task(name, total=n) for name, n in totals.items() if n}
        self.figures_left = Counter({rule: counts[rule] for rule in _FIGURES & counts.keys()})
        self._say(f"Running {totals.total()} Snakemake jobs. Each writes a log under logs/.")
        if self.console.is_terminal:
            self.bars.start()

    def _finish(self, job: Any) -> None:
        self.bars.advance(self.stages[_STAGES.get(job.rule_name, _LAST_STAGE)])
        if self.figures_left[job.rule_name]:
            self.figures_left[job.rule_name] -= 1
            if not self.figures_left.total():
                folder = self._shown(Path(job.output[0]).parent)
                self._say(f"The paper's figures are in {folder}/ after {self._elapsed()}")

    def _fail(self, jobs: list[dict[str, Any]], cluster_logs: list[str]) -> None:
        """Report a failed job, with its log and the cause.

        On a cluster several jobs run as a group. The one whose log gives a cause is reported.
        """
        logs = {job["rule_name"]: Path(job["log"][0]) for job in jobs if job["log"]}
        causes = {rule: cause for rule, log in logs.items() if (cause := _cause_in(log))}
        rule = next(iter(causes), None) or min(jobs, key=_is_scoring)["rule_name"]
        hints = [] if self.is_told_why else [*self.errors[-1:], jobs[0]["rule_msg"] or ""]
        cause, self.is_told_why = causes.get(rule) or "\n".join(hints).strip(), False
        self.is_explained |= bool(cause)
        shown = ", ".join(self._shown(Path(log)) for log in [logs.get(rule), *cluster_logs] if log)
        self.console.print(f"A job of rule {rule} failed. Its log: {shown}")
        self._say(cause)

    def _say(self, text: str) -> None:
        """Print the text, unless it is empty or was printed before."""
        if text and text not in self.said:
            self.said.add(text)
            self.console.print(text)

    def _elapsed(self) -> str:
        return f"{time.monotonic() - self.began:.0f} s"

    def _shown(self, path: Path) -> str:
        path = path.absolute()
        return str(path.relative_to(self.folder) if path.is_relative_to(self.folder) else path)


def _is_of_interest(record: logging.LogRecord, text: str) -> bool:
    """Return whether a message says that nothing is to be done, or reports on conda.

    Conda's messages are shown because building an environment takes minutes.
    """
    return text.startswith("Nothing to be done") or (
        record.module == "conda" and record.levelno == logging.INFO
    )


def _is_scoring(job: dict[str, Any]) -> bool:
    return job["rule_name"] == "h2_errors"


def _cause_in(log: Path) -> str:
    """Return the cause of failure in a job's log, or "" if it was killed or never started."""
    try:
        lines = log.read_text(encoding="utf-8", errors="replace").partition(FAILURE)[2].splitlines()
    except OSError:
        return ""
    if len(lines) > _MOST_CAUSE_LINES:
        lines[3 : 4 - _MOST_CAUSE_LINES] = ["  ..."]
    return "\n".join(lines).strip()


class _Watcher(LogHandlerBase):
    """The logger plugin through which Snakemake's events reach a `_Run`."""

    run: _Run
    writes_to_stream = has_filter = True
    writes_to_file = has_formatter = needs_rulegraph = False

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self.run.take(record, record.getMessage())
        except Exception:
            self.handleError(record)
