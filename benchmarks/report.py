"""The results as JSON and as Markdown. A part replaces its own earlier entry and leaves the others."""

import json
import math
from pathlib import Path
from typing import Any

Results = dict[str, dict[str, Any]]


def merged(folder: Path, name: str, part: dict[str, Any], order: list[str]) -> Results:
    path = folder / "results.json"
    results = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    results[name] = _plain(part)
    return {key: results[key] for key in order if key in results}


def write(folder: Path, results: Results) -> None:
    texts = {
        "results.json": json.dumps(results, indent=1, ensure_ascii=False),
        "results.md": markdown(results),
    }
    for name, text in texts.items():
        draft = folder / f"{name}.part"
        draft.write_text(text + "\n", encoding="utf-8")
        draft.replace(folder / name)


def markdown(results: Results) -> str:
    lines = [
        "# Benchmark results",
        "",
        "Written by `python -m benchmarks`; docs/benchmarks.md gives the method. A figure with brackets is a",
        "median, followed by the least and the greatest value and the number of samples.",
        "",
        "![Charts of the tables below](results.png)",
        "",
        "## Targets",
        "",
        *_table([_target_row(name, target) for name, part in results.items() for target in part["targets"]]),
    ]
    machines: list[dict[str, str]] = []
    for part in results.values():
        if part["machine"] not in machines:
            machines.append(part["machine"])
        lines += [
            f"## {part['title']}",
            "",
            f"Run on {part['began']} at the {part['size']} size, in {part['seconds']:.0f} s, "
            f"with set-up {machines.index(part['machine']) + 1}.",
            "",
        ]
        if part["failure"]:
            lines += [f"**This part failed:** {part['failure']}", ""]
        for table in part["tables"]:
            lines += [f"### {table['title']}", "", *_table(table["rows"])]
            lines += [table["note"], ""] if table["note"] else []
    for number, machine in enumerate(machines, 1):
        lines += [
            f"## Set-up {number}",
            "",
            *_table([{"What": key, "Found": text} for key, text in machine.items()]),
        ]
    return "\n".join(lines).rstrip()


def shown(value: Any) -> str:
    if isinstance(value, dict):
        median, least, most = (shown(value[key]) for key in ("median", "least", "most"))
        return median if value["samples"] == 1 else f"{median} ({least}–{most}; {value['samples']})"
    if isinstance(value, int) or (isinstance(value, float) and abs(value) >= 1000):
        return f"{value:,.0f}"
    if isinstance(value, float):
        return f"{value:.4g}"
    return "not finite" if value is None else value


def _target_row(part: str, target: dict[str, Any]) -> dict[str, str]:
    relation, limit = ("≤", target["at_most"]) if target["at_least"] is None else ("≥", target["at_least"])
    return {
        "Part": part,
        "Target": target["name"],
        "Wanted": f"{relation} {limit:g}",
        "Measured": ("at least " if target["lower_bound"] else "") + shown(target["measured"]),
        "Verdict": target["verdict"] if target["verdict"] == "met" else f"**{target['verdict']}**",
    }


def _table(rows: list[dict[str, Any]]) -> list[str]:
    if not rows:
        return []
    cells = [
        list(rows[0]),
        ["---"] * len(rows[0]),
        *([shown(value) for value in row.values()] for row in rows),
    ]
    return [*(f"| {' | '.join(line)} |" for line in cells), ""]


def _plain(value: Any) -> Any:
    """What JSON can hold: no NumPy scalars, and null for a number that is not finite."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
