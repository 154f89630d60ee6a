"""A table of results as plain text, Markdown, LaTeX or HTML. A user's text stays text in each."""

import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rich.cells import cell_len

# A wider table continues below, with the names repeated. No cell is ever cut or folded.
_TEXT_WIDTH = 100

_LATEX_WORDS = {
    "\\": "backslash",
    "~": "asciitilde",
    "^": "asciicircum",
    "<": "less",
    ">": "greater",
    "|": "bar",
}

Grid = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Table:
    """`grid` has a header and then the rows, with names in its first column and numbers in the others."""

    heading: str
    grid: Grid
    footnotes: Sequence[str]

    def text(self) -> str:
        return "\n".join([self.heading, "", *_text_blocks(_padded(self.grid)), *self.footnotes])

    def markdown(self) -> str:
        return "\n\n".join(
            [_markdown(self.heading), markdown_table(self.grid), *map(_markdown, self.footnotes)]
        )

    def latex(self) -> str:
        """A `tabular` for the package booktabs. The heading and the footnotes are comments."""
        header, *rows = ([_latex(cell) for cell in row] for row in self.grid)
        rows = [[name, *(re.sub(r"-(?=\d)", "$-$", cell) for cell in numbers)] for name, *numbers in rows]
        first, *others = (" & ".join(row) + r" \\" for row in [header, *rows])
        comments = [f"% {' '.join(line.split())}" for line in (self.heading, *self.footnotes)]
        begin = rf"\begin{{tabular}}{{l{'r' * (len(self.grid[0]) - 1)}}}"
        body = [r"\toprule", first, r"\midrule", *others, r"\bottomrule"]
        return "\n".join([*comments, begin, *body, r"\end{tabular}"])

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            styles = ["text-align:left", *["text-align:right;white-space:nowrap"] * (len(cells) - 1)]
            parts = zip(styles, map(html.escape, cells), strict=True)
            return (
                "<tr>" + "".join(f'<{tag} style="{style}">{cell}</{tag}>' for style, cell in parts) + "</tr>"
            )

        header, *rows = self.grid
        body = "".join(row(cells, "td") for cells in rows)
        # The classes keep a notebook from reading dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self.heading)}</b></p>'
            f'<div style="overflow-x:auto"><table><thead>{row(header, "th")}</thead><tbody>{body}</tbody>'
            f"</table></div><p><small>{'<br>'.join(map(html.escape, self.footnotes))}</small></p></div>"
        )


def markdown_table(grid: Grid) -> str:
    """A header and rows of text, with names on the left and numbers on the right."""
    header, *rows = _padded([[_markdown(cell) for cell in row] for row in grid])
    rule = ["-" * len(header[0]), *("-" * (len(cell) - 1) + ":" for cell in header[1:])]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])


def _text_blocks(padded: Grid) -> Iterator[str]:
    widths, blocks = [cell_len(cell) + 2 for cell in padded[0]], [[0]]
    for column, width in enumerate(widths[1:], start=1):
        if len(blocks[-1]) > 1 and sum(widths[each] for each in blocks[-1]) + width - 2 > _TEXT_WIDTH:
            blocks.append([0])
        blocks[-1].append(column)
    for block in blocks:
        header, *lines = ("  ".join(row[column] for column in block) for row in padded)
        yield from [header, "-" * len(header), *lines, ""]


def _padded(grid: Grid) -> list[list[str]]:
    widths = [max(map(cell_len, column)) for column in zip(*grid, strict=True)]
    padded = []
    for row in grid:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded.append([row[0] + gaps[0], *(gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))])
    return padded


def _markdown(text: str) -> str:
    # A bracket that opens an interval cannot start a link.
    return re.sub(r"([\\`*|<$]|\[(?![-\d.e+]+, [-\d.e+]+\]$)|\b_|_\b)", r"\\\1", " ".join(text.splitlines()))


def _latex(text: str) -> str:
    def escaped(found: re.Match[str]) -> str:
        letter = found[0]
        return rf"\text{_LATEX_WORDS[letter]}{{}}" if letter in _LATEX_WORDS else rf"\{letter}"

    # After `\\` or a rule, LaTeX would take a leading bracket or star for an argument.
    return re.sub(r"^([\[*(])", r"{\1}", re.sub(r"[\\~^<>|&%$#_{}]", escaped, " ".join(text.split())))
