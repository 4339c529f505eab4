"""A simulation as plain text for a terminal. No figure is ever cut to fit."""

import textwrap
from collections.abc import Iterator

from rich.cells import cell_len

from sbgia.trials.simulation.result import Simulation
from sbgia_service.report.cautions import cautions
from sbgia_service.report.tables import Table, comparison_tables
from sbgia_service.report.words import fit_error

_WIDTH = 96
# A longer name pushes its own row to the right, and leaves the others as they are.
_WIDEST_COLUMN = 40


def render_text(result: Simulation) -> str:
    design = result.design
    lines = [
        f"{design['replications']:,} trials of {design['patients']:,} patients, "
        f"seed {design['seed']}. Standard errors are in brackets.",
        f"Design hash {result.design_hash}",
    ]
    if result.index_fit:
        lines += textwrap.wrap(fit_error(result.index_fit), _WIDTH)
    for table in comparison_tables(result):
        lines += ["", table.title, *_aligned(table), *textwrap.wrap(table.note, _WIDTH)]
    for label, sentences in cautions(result).items():
        lines += ["", f"Cautions: {label}"]
        for sentence in sentences:
            lines += textwrap.wrap(sentence, _WIDTH, initial_indent="- ", subsequent_indent="  ")
    return "\n".join(lines)


def _aligned(table: Table) -> Iterator[str]:
    rows = [list(table.rows[0]), *(list(row.values()) for row in table.rows)]
    widths = [min(max(map(cell_len, column)), _WIDEST_COLUMN) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    for row in rows:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        yield "  ".join(
            cell + gap if place < table.names else gap + cell
            for place, (cell, gap) in enumerate(zip(row, gaps, strict=True))
        )
