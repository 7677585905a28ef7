import os
import sys
import tempfile
from pathlib import Path

from . import (
    accuracy,
    bouguer,
    causes,
    derived,
    desktop,
    files,
    geoid,
    gridding,
    layouts,
    lines,
    mechanisms,
    meters,
    physical,
    real_lines,
    rows,
    self_check,
    surveys,
    synthesis,
    tiles,
)

PARTS = {
    each.__name__.rpartition(".")[2]: each
    for each in (
        accuracy,
        layouts,
        lines,
        real_lines,
        self_check,
        rows,
        meters,
        mechanisms,
        causes,
        gridding,
        surveys,
        tiles,
        synthesis,
        bouguer,
        physical,
        geoid,
        derived,
        files,
        desktop,
    )
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["GRAVIGRID_CACHE"] = scratch
        for name in sys.argv[1:] or PARTS:
            print(f"\n## {name}\n", flush=True)
            PARTS[name].run(Path(scratch))
