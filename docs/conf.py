"""Sphinx's settings for `make docs`. The site is the repository's Markdown, with a reference."""

import html
import re
import shutil
from pathlib import Path

from docutils import nodes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextPath
from pygments.lexers import PythonLexer

import jmls

project, release, author = "jmls", jmls.__version__, "The jmls developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "config/README.md", "results/README.md"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_use_ivar, napoleon_use_param, napoleon_use_rtype = True, False, False
html_theme, html_title, html_show_copyright = "furo", f"jmls {release}", False
html_static_path, html_css_files = ["static"], ["site.css"]
html_math_renderer = "outlines"
highlight_language = "python"

UNITS_PER_EM, MATH_SIZE = 100, 1.25  # of a drawn formula
MADE_BY_USERS = ("Model", "Sampler", "Structure", "Tracker")


def add_contents(app, page, source):
    """Make each of the README's tables of pages a group in the site's menu."""
    if page != root_doc:
        return
    tables = re.findall(r"^\| (\w+) \| \|\n((?:\|.*\n)+)", source[0], re.MULTILINE)
    for caption, rows in tables:
        listed = re.findall(r"^\| \[(.+?)\]\((.+?)\.md\)", rows, re.MULTILINE)
        entries = [f"{title} <{path}>" for title, path in listed]
        if caption == "Reference":
            entries += ["Results <results/README>", "Functions and classes <docs/reference>"]
        options = f":hidden:\n:caption: {caption}\n\n"
        source[0] += "\n```{toctree}\n" + options + "\n".join(entries) + "\n```\n"


def hide_constructors(app, kind, name, member, options, signature, returns):
    if kind == "class" and member.__name__ not in MADE_BY_USERS:
        return "", None


def outline(formula):
    """Return a formula as an SVG drawing, so that a reader needs no special font or script."""
    font, formula = FontProperties(math_fontfamily="stix"), " ".join(formula.split())
    path = TextPath((0, 0), f"${formula}$", size=UNITS_PER_EM * MATH_SIZE, prop=font)
    letters = {path.MOVETO: "M", path.LINETO: "L", path.CURVE3: "Q", path.CURVE4: "C"}
    strokes = "".join(
        letters[code] + " ".join(f"{x:.1f} {-y:.1f}" for x, y in points.reshape(-1, 2))
        for points, code in path.iter_segments(simplify=False)
        if code in letters
    )
    box = path.get_extents().padded(2)
    width, depth = box.width / UNITS_PER_EM, box.y0 / UNITS_PER_EM
    return (
        f'<svg role="img" aria-label="{html.escape(formula)}" fill="currentColor" '
        f'viewBox="{box.x0:.1f} {-box.y1:.1f} {box.width:.1f} {box.height:.1f}" '
        f'style="width: {width:.2f}em; vertical-align: {depth:.2f}em"><path d="{strokes}"/></svg>'
    )


def typeset(tag):
    """Return Sphinx's pair of visitors, which put a formula into an element of this kind."""

    def visit(translator, node):
        translator.body.append(f'<{tag} class="formula">{outline(node.astext())}</{tag}>')
        raise nodes.SkipNode

    return visit, None


def add_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_lexer("snakemake", PythonLexer)
    app.add_html_math_renderer("outlines", typeset("span"), typeset("div"))
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-signature", hide_constructors)
    app.connect("build-finished", add_front_page)
