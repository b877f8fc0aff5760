"""Starts the compiled solver on a medium, with the instruction set and the threads of this process."""

import os
from collections.abc import Callable, Sequence

import numpy as np

from boxtomo.support.errors import InputError
from boxtomo.support.threads import thread_count
from boxtomo.wavefield import _core
from boxtomo.wavefield.cpu.lines import build_lines
from boxtomo.wavefield.fluids import wetted_nodes
from boxtomo.wavefield.medium import Medium
from boxtomo.wavefield.mesh import Mesh
from boxtomo.wavefield.mirror import Mirror
from boxtomo.wavefield.ties import Ties

Solver = _core.Solver
"""A running batch of events. `load_tap`, `step`, `sample` and `peaks` take and return plain arrays by event and place.
Its other methods expose the SIMD lanes, and are for this package alone."""

_STRIP_ELEMENTS = 12  # in one row of a strip; a row should still be in the cache when the next one needs it
_ABSORBING_COST = 0.35  # of an element's, per absorbing axis


def instruction_set() -> str:
    """Return the fastest instruction set that this processor runs, unless BOXTOMO_ISA names another."""
    usable = _core.instruction_sets()
    name = os.environ.get("BOXTOMO_ISA", "").lower() or usable[0]
    if name not in usable:
        raise InputError(f"BOXTOMO_ISA: this processor does not run {name}. Use one of {', '.join(usable)}.")
    return name


def batch_width(events: int) -> int:
    """Return the size of the narrowest batch that holds this many events, or of the widest batch if none does."""
    return _core.batch_width(instruction_set(), events)


def compiled_stiffness(
    medium: Medium, elements: np.ndarray, nodes: np.ndarray, node_count: int, ties: Sequence[Ties] = ()
) -> _core.Stiffness:
    """Return the stiffness operator K of some of the medium's packed elements, whose planes have these `nodes`."""
    lines = build_lines(medium.absorbing, medium.relaxation, medium.gravity, medium.time_step)
    stages = [
        (*(a.astype(np.int32) for a in (t.nodes, t.matrix.indptr, t.matrix.indices)), t.matrix.data.astype(np.float32))
        for t in ties
    ]
    line_words = lines.view(np.float32).reshape(len(lines), -1)
    element_words = elements.view(np.int32).reshape(len(elements), -1)
    return _core.Stiffness(line_words, *medium.packed.tables, element_words, nodes, node_count, stages)


def virtual_force_operator(medium: Medium, mirror: Mirror) -> Callable[[np.ndarray, np.ndarray], None]:
    """Return a function that turns a displacement u on the mirror into the virtual force K(w u) - w K(u).

    The function takes u and its anelastic memory, both float32 [time, place, 3], and overwrites u with the force.
    """
    mesh = medium.mesh
    used = np.r_[mirror.nodes, mirror.tied_nodes]  # the free nodes come first
    local = np.zeros(mesh.node_count, np.int32)  # what the mirror does not use is never read
    local[used] = np.arange(used.size)
    rows = [np.isin(stage.nodes, mirror.tied_nodes) for stage in mesh.ties]
    ties = [Ties(local[t.nodes[kept]], t.matrix[kept][:, used]) for t, kept in zip(mesh.ties, rows, strict=True)]
    elements = medium.packed.elements[mirror.elements]
    stiffness = compiled_stiffness(medium, elements, local[mesh.element_nodes], used.size, ties)
    return lambda field, memory: _core.displacement_to_virtual_force(
        instruction_set(), stiffness, mirror.inside, field, memory, thread_count()
    )


def _sweep(mesh: Mesh, threads: int) -> tuple[np.ndarray, list[int]]:
    """Return the order in which elements are visited, and where each thread's part of it begins.

    Every thread gets a part of every block, so that errors in the costs even out.
    """
    layer, y, x = mesh.elements
    costs = mesh.element_planes * (1 + _ABSORBING_COST * mesh.absorbing_axes)
    thread, blocks, strips = np.zeros((3, layer.size), int)
    for number, block in enumerate(mesh.blocks):
        here = np.flatnonzero((layer >= block.bottom_layer) & (layer < block.top_layer))
        blocks[here], strips[here] = number, x[here] // max(1, _STRIP_ELEMENTS // len(block.layers))
        here = here[np.lexsort((layer[here], x[here], y[here], strips[here]))]
        part = ((np.cumsum(costs[here]) - costs[here] / 2) * threads / costs[here].sum()).astype(int)
        thread[here] = threads - 1 - part if number % 2 else part
    return np.lexsort((layer, x, y, strips, blocks, thread)), [0, *np.cumsum(np.bincount(thread)).tolist()]


def carried_rows(mesh: Mesh, solver: Solver) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the solver's state for a checkpoint: views as rows, each with an order that no thread count changes."""
    order = _sweep(mesh, thread_count())[0]
    filter_rows = np.argsort(np.repeat(order, (mesh.element_planes * mesh.absorbing_axes)[order]), kind="stable")
    wave, history, filters, sea = solver.carried()
    pairs = (wave, solver.node_rows()), (history, solver.node_rows()), (filters, filter_rows), (sea, np.arange(1))
    return [(values.reshape(rows.size, -1), rows) for values, rows in pairs if values.size]


def compiled_solver(medium: Medium, forced: Sequence[np.ndarray], taps: int) -> Solver:
    """Return a solver at rest, for one event per array of `forced` places.

    `taps` is the number of time splines that add up to the force at any one step.
    """
    mesh = medium.mesh
    order, shares = _sweep(mesh, thread_count())
    elements = medium.packed.elements[order]
    stiffness = compiled_stiffness(medium, elements, mesh.element_nodes, mesh.node_count, mesh.ties)
    moving = (medium.mass > 0) & ~medium.absorbing.wall()[:, None]
    gain = np.divide(medium.time_step**2, medium.mass, out=np.zeros_like(medium.mass), where=moving)
    decay, drive = medium.relaxation.recursion(medium.time_step)
    wet_nodes, water = wetted_nodes(medium)
    rules = gain.astype(np.float32), mesh.folds, wet_nodes, np.concatenate(water, axis=1, dtype=np.float32)
    return Solver(instruction_set(), stiffness, *rules, decay.tolist(), drive.tolist(), forced, taps, shares)
