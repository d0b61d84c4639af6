"""A grid as a table for a person to read. Rich would take longer to lay it out than it takes to price."""

import os
import shutil
import sys
import textwrap
from math import floor, log10

import numpy as np
import typer

from gpu_asian.base.arrays import Floats
from gpu_asian.contracts.strikes import relative_headings
from gpu_asian.files.flat.greeks import greek_tables, grid_columns
from gpu_asian.pricing.results import FIGURES, GridResult

FILE_WIDTH = 200


HELD = {
    "strike": "Smiles are held by strike as the forward moves.",
    "moneyness": "Smiles are held by moneyness as the forward moves.",
    "mixed": "Some smiles are held by strike as the forward moves, and some by moneyness.",
}


def decimals(level: float) -> int:
    """Enough to show about a millionth of the forward."""
    return min(max(5 - floor(log10(abs(level) or 1)), 2), 10)


def places_for(largest: float) -> int:
    """For Greeks, which are good to about five digits."""
    return min(max(4 - floor(log10(largest or 1)), 0), 10)


def _columns(result: GridResult, values: Floats, form: str, width: int) -> tuple[list[list[str]], int]:
    """The columns that fit, each under its heading, and how many of them are strikes."""
    places = decimals(abs(result.forwards).max())
    count = result.strikes.shape[1]
    shared = bool((result.strikes == result.strikes[0]).all())
    middle = result.strikes[:, count // 2]
    # A ladder's strikes differ from row to row, but their distances from the middle one do not.
    names = [f"{k:.10g}" if shared else f"{k - middle[0]:+g}" for k in result.strikes[0]]
    relative = relative_headings(result.strikes, result.forwards)
    if relative:
        names, shared = relative, True
    lead = {"Average": result.labels, "Forward": [f"{x:.{places}f}" for x in result.forwards]}
    if not shared:
        names[count // 2] = "at K"
        lead["K"] = [f"{k:.2f}" for k in middle]

    cell = (
        max(
            len(format(np.fmax.reduce(values, None), form)),
            len(format(np.fmin.reduce(values, None), form)),
            *map(len, names),
        )
        + 2
    )
    room = (width - sum(max(len(name), *map(len, texts)) + 2 for name, texts in lead.items())) // cell
    stride = 1 if count <= room else -(-count // max(room, 1)) if shared else 5
    nearest_first = sorted(range(count // 2 % stride, count, stride), key=lambda i: abs(i - count // 2))
    shown = sorted(nearest_first[: max(room if shared else room - 1 + room % 2, 1)])

    prices = [[names[i], *(format(each, form) for each in values[:, i].tolist())] for i in shown]
    return [*([name, *texts] for name, texts in lead.items()), *prices], len(shown)


def _notes(result: GridResult, shown: int) -> list[str]:
    kind = "standard error" if result.method == "monte_carlo" else "error estimate"
    largest, count = np.max(result.error_estimates), result.strikes.shape[1]
    error = (
        "an approximation, with no error estimate" if np.isnan(largest) else f"largest {kind} {largest:.1e}"
    )
    notes = [f"{result.method} on {result.backend}; {error}."]
    if shown < count:
        notes.append(f"Showing {shown} of {count} strikes. --format csv or --out FILE gives them all.")
    if greek_tables(result):
        notes.append("--part buckets gives the Greeks by contract, expiry and correlation.")
    if result.sticky:
        notes.append(HELD[result.sticky])
    return notes


def _lines(columns: list[list[str]]) -> list[str]:
    sizes = [max(map(len, column)) for column in columns]
    return [
        "  ".join([label.ljust(sizes[0]), *map(str.rjust, figures, sizes[1:])])
        for label, *figures in zip(*columns, strict=True)
    ]


def draw_grid(result: GridResult, *, plain: bool) -> str:
    """The prices, and then each Greek, laid out for this terminal, or with `plain` for a file."""
    width = FILE_WIDTH if plain else shutil.get_terminal_size().columns
    unicode = plain or (sys.stdout.encoding or "utf-8").lower().startswith("utf")
    styled = not plain and sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
    blocks, greeks = {"": (result.prices, f".{decimals(abs(result.forwards).max())}f")}, grid_columns(result)
    for name in filter(greeks.__contains__, FIGURES):
        errors, title = greeks.get(f"{name}_error"), name.capitalize().replace("Fx_", "FX ")
        title += "" if errors is None else f", largest standard error {np.nan_to_num(errors).max():.1e}"
        blocks[title] = greeks[name], f"z.{places_for(np.nan_to_num(abs(greeks[name])).max())}f"
    lines, fewest = [], result.strikes.shape[1]
    for title, (values, form) in blocks.items():
        columns, shown = _columns(result, values, form, width)
        (heading, *rows), fewest = _lines(columns), min(fewest, shown)
        rule = ("─" if unicode else "-") * len(heading)
        lines += [
            *["", title] * bool(title),
            typer.style(heading, bold=True) if styled else heading,
            rule,
            *rows,
        ]
    notes = "\n".join(textwrap.fill(note, width, break_on_hyphens=False) for note in _notes(result, fewest))
    return "\n".join([*lines, typer.style(notes, dim=True) if styled else notes, ""])
