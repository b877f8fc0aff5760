"""Tables 1 and 2 of Clouzet et al. (2018), from the summaries of a study's iterations."""

from collections.abc import Sequence
from itertools import product
from typing import Any

_COMPONENTS = ("L", "T", "Z")
_SETS, _KINDS = ("regional", "teleseismic", "all"), ("fundamental", "mixed", "overtone", "all")
_HEADINGS = [f"{component} {what}" for component in _COMPONENTS for what in ("VR", "packets")]


def _cells(summary: dict[str, Any], events: str, kind: str) -> list[str]:
    rows = {row["component"]: row for row in summary["table"] if (row["set"], row["kind"]) == (events, kind)}
    return [
        cell
        for row in map(rows.get, _COMPONENTS)
        for cell in ((f"{row['variance_reduction_percent']:.1f}", str(row["wavepackets"])) if row else ("-", "0"))
    ]


def fit_tables(summaries: Sequence[dict[str, Any]]) -> dict[str, list[list[str]]]:
    """By title; each table's first row is its heading."""
    if not summaries:
        return {}
    by_kind = [["events", "kind", *_HEADINGS]]
    for events, kind in product(_SETS, _KINDS):
        latest, first = (_cells(summaries[n], events, kind) for n in (-1, 0))
        if set(latest + first) != {"-", "0"}:
            by_kind.append([events, kind, *(f"{now} [{then}]" for now, then in zip(latest, first, strict=True))])
    by_update = [["update", *_HEADINGS], *([str(s["iteration"]), *_cells(s, "all", "all")] for s in summaries)]
    return {
        "Variance reduction (%) and accepted wavepackets, with those of the start in brackets": by_kind,
        "The same for all events and kinds, by update": by_update,
    }
