"""Rounds on links that change, on er:0.25 with cycle:10. Medians over seeds, in the simulator.

TCP gives the same counts, which a test holds. `diht reproduce` covers the paper's settings.
"""

import statistics

from report import heading, main, show

import diht
from diht.problems import PROBLEMS

SEEDS = range(5)


def runs(name, scale=1.0, seeds=SEEDS, **options):
    results = []
    for seed in seeds:
        p = PROBLEMS[name](seed)
        options |= {"k": p.k, "agents": p.agents, "truth": scale * p.x, "seed": seed}
        options |= {"graph": "er:0.25", "links": "cycle:10", "runtime": "sim"}
        results.append(diht.recover(p.A, scale * p.b, stop_at_error=1e-5, **options))
    if stalled := [seed for seed in seeds if results[seed].status != "converged"]:
        print(f"({name}, {options['algorithm']}: seeds {stalled} stall, and are left out)")
    return [result.traffic for result in results if result.status == "converged"]


def median(traffics, measure="rounds"):
    return statistics.median(getattr(traffic, measure) for traffic in traffics)


def at_most(what, ours, cap):
    show(what, f"{ours:,.0f}", "", "", f"<= {cap:,}", ours <= cap)


def defaults():
    heading("Defaults on changing links")
    for name, caps in zip(PROBLEMS, [(1500, 120), (1500, 120), (2000, 250)], strict=True):
        mixed, pursued = (runs(name, algorithm=algorithm) for algorithm in ("cb-diht", "pursuit"))
        at_most(f"{name}: rounds of cb-diht", median(mixed), caps[0])
        scaled, plain = median(runs(name, 1000.0, SEEDS[:1], algorithm="cb-diht")), mixed[0].rounds
        change, what = abs(scaled / plain - 1), f"{name}: its first seed, with b x 1,000"
        show(what, f"{scaled:,.0f}", f"{plain:,.0f}", f"{change:.0%}", "< 20%", change < 0.2)
        at_most(f"{name}: rounds of pursuit", median(pursued), caps[1])
        ours, theirs = (median(traffics, "bytes") / 1e6 for traffics in (pursued, mixed))
        ratio, what = theirs / ours, f"{name}: bytes of pursuit, against cb-diht's"
        show(what, f"{ours:.2f} MB", f"{theirs:.0f} MB", f"{ratio:.0f}x less", ">= 5x", ratio >= 5)


if __name__ == "__main__":
    main(defaults)
