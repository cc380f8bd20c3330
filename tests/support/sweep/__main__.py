import gc
import multiprocessing
import sys

from support.sweep import examine, violation
from support.sweep.network import draw

if len(sys.argv) == 2:
    print(draw(int(sys.argv[1])))
    examine(int(sys.argv[1]), shrink_time=20.0)
    print("Every promise is kept.")
else:
    seeds = range(int(sys.argv[1]), int(sys.argv[2]) + 1)
    gc.freeze()  # or each collection walks all that was imported
    with multiprocessing.get_context("fork").Pool() as pool:
        found = [print(text, flush=True) for text in pool.imap(violation, seeds, 20) if text]
    print(f"{len(seeds):,} seeds, {len(found)} violations")
    sys.exit(bool(found))
