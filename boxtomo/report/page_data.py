"""What the report's script draws from. It is written as scripts, which a browser loads from disk without a server."""

import base64
import json
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from boxtomo.data import asdf
from boxtomo.data.processing import COMPONENTS
from boxtomo.data.stations import station_frames
from boxtomo.earth.model import PARAMETERS
from boxtomo.plotting.coasts import box_shorelines
from boxtomo.plotting.maps import graticule, on_map
from boxtomo.plotting.style import COLOURS, SPEEDS, VEIL, colour_map
from boxtomo.report.findings import Findings
from boxtomo.support.errors import InputError
from boxtomo.support.files import write_text

_GRID_SIZES, _NODES_PER_KNOT = (41, 121), 2


def _packed(values: np.ndarray, size: int = 2) -> dict[str, Any]:
    """As integers of so many bytes, of which the lowest stands for NaN."""
    top, known = 2 ** (8 * size - 1) - 1, np.isfinite(values)
    scale = float(np.abs(values[known]).max(initial=0)) / top or 1.0
    integers = np.where(known, np.rint(values / scale), -top - 1).astype(f"<i{size}")
    return {"scale": scale, "size": size, "base64": base64.b64encode(integers.tobytes()).decode()}


def write_data(folder: Path, name: str, content: dict[str, Any]) -> None:
    text = json.dumps(content, separators=(",", ":"))
    write_text(folder / "data" / f"{name}.js", f"boxtomo.receive({json.dumps(name)}, {text});\n")


def _grid(found: Findings) -> tuple[int, np.ndarray]:
    box = found.study.domain.box
    size = int(np.clip(_NODES_PER_KNOT * 2 * box.half_size.max() / found.start.basis.lateral[0].finest, *_GRID_SIZES))
    return size, box.lattice(size)


def frame_data(found: Findings) -> dict[str, Any]:
    """All that the iterations share. Volumes are [y, x, depth]."""
    box, (size, points), grid = found.study.domain.box, _grid(found), graticule(found.study.domain.box)
    lines = np.concatenate([part for line in grid.lines for part in (line, np.full((1, 2), np.nan))])
    return {
        "axes": box.axes.tolist(),
        "half": np.degrees(box.half_size).tolist(),
        "size": size,
        "depths": (found.depths / 1e3).tolist(),
        "coasts": _packed(box_shorelines(box)),
        "graticule": _packed(lines),
        "ticks": grid.ticks,
        "stations": _packed(on_map(box, station_frames(found.stations)[:, 0]).T),
        "reference": {name: found.reference(name, found.depths).tolist() for name in PARAMETERS},
        "resolved": {
            name: _packed(np.minimum(found.resolved(name, points, found.depths), 4), 1) for name in PARAMETERS
        },
        "colours": {
            key: colour_map(name)(np.arange(256), bytes=True)[:, :3].tolist()
            for key, name in (COLOURS | {"speed": SPEEDS}).items()
        },
        "veil": VEIL,
    }


def model_data(found: Findings, iteration: int) -> dict[str, Any]:
    model, points = found.history.model(iteration), _grid(found)[1]
    return {
        name: {
            "changes": _packed(found.changes(model, name, points, found.depths)),
            "mean": _packed(found.mean(model, name, found.depths)),
        }
        for name in PARAMETERS
    }


def _whole_records(found: Findings, event: str) -> tuple[dict[str, np.ndarray], float]:
    """By station, and their time step. None once they have left the cache."""
    with suppress(InputError, KeyError):
        records, about = asdf.read_array(found.history.cached_traces(found.newest)["records"][event], "acceleration")
        return dict(zip(about["stations"], records, strict=True)), about["step_s"]
    return {}, 0.0


def event_data(found: Findings, event: str) -> dict[str, Any]:
    (records, step), packets = _whole_records(found, event), defaultdict(list)
    for packet, start in found.with_start(event, found.newest):
        traces = {"record": packet.record, "latest": packet.synthetic, "start": start}
        packets[packet.station].append(
            {key: getattr(packet, key) for key in ("component", "kind", "span", "reason")}
            | packet.figures
            | {key: _packed(samples, 1) for key, samples in traces.items() if samples.size}
        )

    def station(name: str) -> dict[str, Any]:
        traces = zip(COMPONENTS, records.get(name, ()), strict=False)
        recorded = {component: _packed(samples, 1) for component, samples in traces if np.isfinite(samples).any()}
        return {"name": name, "packets": packets[name], "records": recorded}

    stations = list(map(station, sorted(packets.keys() | records.keys())))
    return {"name": event, "step": step, "stations": stations}
