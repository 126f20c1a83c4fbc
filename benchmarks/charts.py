"""The picture: one chart for each table that names a column to plot."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from benchmarks.report import Results, shown

_OWN, _OTHER = "#1b6ca8", "#8a8f98"
_LABEL: dict[str, Any] = {"xytext": (7, -3), "textcoords": "offset points", "fontsize": 8}


def draw(results: Results, path: Path) -> None:
    tables = [
        (part["title"], table) for part in results.values() for table in part["tables"] if table["plotted"]
    ]
    rows = max(-(-len(tables) // 2), 1)
    figure = Figure(figsize=(14, 3.2 * rows + 0.4), layout="constrained")
    for number, (title, table) in enumerate(tables, 1):
        _chart(figure.add_subplot(rows, 2, number), title, table)
    machines = {f"{part['machine']['Processor']}; {part['machine']['Device']}" for part in results.values()}
    versions = {f"spinjax {part['machine']['spinjax']}" for part in results.values()}
    figure.supxlabel("\n".join([*sorted(machines), *sorted(versions)]), fontsize=8)
    figure.savefig(path, dpi=100)


def _chart(ax: Axes, title: str, table: dict[str, Any]) -> None:
    """Dots with their range, since a bar has no honest length on a log scale."""
    labels = [shown(next(iter(row.values()))) for row in table["rows"]]
    has_rivals = "Contestant" in table["rows"][0]
    for position, (label, row) in enumerate(zip(labels, table["rows"], strict=True)):
        value = row[table["plotted"]]
        least, median, most = (
            [value[key] for key in ("least", "median", "most")] if isinstance(value, dict) else [value] * 3
        )
        colour = _OTHER if has_rivals and not label.startswith("spinjax") else _OWN
        ax.errorbar(median, position, xerr=[[median - least], [most - median]], fmt="o", color=colour)
        ax.annotate(shown(median), (most, position), **_LABEL)
    if beside := table.get("beside"):
        values = [row[beside] for row in table["rows"]]
        ax.plot(values, range(len(values)), "o", color=_OWN, markerfacecolor="none", label=beside)
        for position, value in enumerate(values):
            ax.annotate(shown(value), (value, position), **_LABEL)
        ax.legend(loc="center right", fontsize=8)
    ax.set(xscale="log", xlabel=table["plotted"], ylabel="" if has_rivals else next(iter(table["rows"][0])))
    ax.set_title(f"{title}\n{table['title']}", fontsize=10)
    ax.set_yticks(range(len(labels)), labels, fontsize=9)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.set_xlim(ax.dataLim.x0 / 3, ax.dataLim.x1 * 10)
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(alpha=0.25)
