# The files that each target stands for.


def named_targets():
    """Return the studies of each target. A study takes precedence over a family of its name."""
    families = {name: [s for s in CONFIG.studies if s.startswith(f"{name}-")] for name in FAMILIES}
    return families | {name: [name] for name in CONFIG.studies}


def study_targets(name):
    study_named(name)
    own = [ends_with(f"results/{name}/report.html"), f"results/{name}/errors.csv"]
    return own + (paper_targets("quick_paper") if name == "quick" else [])


def paper_targets(key):
    root, studies = PAPER_ROOTS[key], [CONFIG.papers[key][role] for role in FIGURE_ROLES]
    return [
        ends_with(f"{root}/report.html"),
        *expand(f"{root}/figures/{{name}}{{end}}", name=FIGURES, end=PRINT_FORMATS),
        *expand("results/{name}/errors.csv", name=studies),
    ]


def robustness_targets(wildcards):
    return [*paper_targets("paper"), ends_with(f"results/{ROBUSTNESS}/report.html")]


def ends_with(page):
    """Return the page, and log it as the one that `jmls reproduce` shows at the end.

    The message is empty, so Snakemake's own log does not show it.
    """
    logger.info("", extra={"page": os.path.abspath(page)})
    return page


def default_targets(wildcards):
    """Return the targets of the studies that the user's config adds or changes, or the paper's."""
    in_paper = {CONFIG.papers["paper"][role] for role in ROLES}
    names = set(CONFIG.requested)
    targets = [target for name in sorted(names) for target in study_targets(name)]
    changed = {key for key in config if config[key] != SHIPPED[key]}
    if ROBUSTNESS in changed and CONFIG.conditions:
        targets += robustness_targets(wildcards)
    elif not names or names & in_paper or "paper" in changed:
        targets += paper_targets("paper")
    return targets
