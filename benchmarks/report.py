"""One line for each measured ratio, beside its target."""

import sys
import warnings
from pathlib import Path

import diht


def show(what, ours, baseline, ratio, target, met):
    verdict = "" if met is None else "met" if met else "MISSED"
    print(f"{what:<48} {ours:>11} {baseline:>11} {ratio:>13}  {target:<14} {verdict}", flush=True)


def heading(title):
    print(f"\n{title:<48} {'diht':>11} {'baseline':>11} {'ratio':>13}  target", flush=True)


def peak_bytes(process="self"):
    """The peak resident size (Linux). `ru_maxrss` would start at the parent's peak."""
    status = Path(f"/proc/{process}/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def main(*parts):
    """Run the parts that the command line names, or all of them."""
    warnings.simplefilter("ignore", diht.RecoveryWarning)
    known = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"There is no part called {min(unknown)}. Choose from: {', '.join(known)}.")
    for name in sys.argv[1:] or known:
        known[name]()
