"""How far u is from smooth, which bounds how accurate a step needs to be."""

from fvphase.engine.compiling import kernel, summing
from fvphase.engine.records import ERROR, GHOSTS, Worker
from fvphase.engine.structs import Floats
from fvphase.engine.team import meet, my_blocks, open_block
from fvphase.engine.tiles import count_tiles, enter_tile, load_line, table_start


@kernel
def roughness(w: Worker, field: Floats) -> float:
    """The L1 norm of a high difference of u, which measures one step's error in space."""
    total = 0.0
    for index in range(len(w.passes)):
        axis = w.passes[index]
        for block in my_blocks(w):
            for tile in open_block(w, block, count_tiles(w, axis)):
                if enter_tile(w, axis, tile):
                    load_line(w, field, w.method.ghost_degree)
                    _tally_roughness(w)
        meet(w)
        total += w.totals[ERROR]
    return total


@summing
def _tally_roughness(w: Worker) -> None:
    line, weights, widths = w.line, w.method.roughness_weights, w.axis.widths[table_start(w) :]
    total = 0.0
    for i in range(w.count):
        difference = 0.0
        for k in range(2 * GHOSTS + 1):
            difference += weights[k] * line[i + k]
        total += abs(difference) * widths[i]
    w.tally[ERROR] += total * w.volume
