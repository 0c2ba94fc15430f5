"""The `job_seconds` of a Snakemake profile, which any `--config` would otherwise drop."""

import argparse
import os
from collections.abc import Container, Sequence


def profile_job_seconds(arguments: Sequence[str], given: Container[str]) -> dict[str, str]:
    """Return the `job_seconds` setting of the profiles that Snakemake's `arguments` name.

    `given` holds the keys of `--config`. The result is empty if there are none, since the profile
    then applies anyway, or if `job_seconds` is among them.
    """
    from snakemake.cli import get_argument_parser

    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--profile", action="append")
    named = parser.parse_known_args(arguments)[0].profile or [os.environ.get("SNAKEMAKE_PROFILE")]
    profiles = [profile for profile in named if profile not in (None, "none")]
    if not given or "job_seconds" in given or not profiles:
        return {}
    entries = get_argument_parser(profiles=profiles).parse_args([]).config or ()
    return dict(entry.split("=", 1) for entry in entries if entry.startswith("job_seconds="))
