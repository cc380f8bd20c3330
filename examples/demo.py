"""One problem, three ways, each over real sockets: python examples/demo.py"""

import diht

WAYS = {
    "DIHT, static links": {"algorithm": "diht"},
    "CB-DIHT, changing links": {"algorithm": "cb-diht", "links": "cycle:10"},
    "pursuit, static links": {"algorithm": "pursuit"},
    "pursuit, changing links": {"algorithm": "pursuit", "links": "cycle:10"},
}
ROW = "{:<25}{:<11}{:>7}{:>12}{:>8}{:>13}{:>9}"

print("Sparco 902: 25 agents hold 8 measurements each of 1,000 unknowns, of which 3 are not zero.")
print("On changing links, a tenth of the links are up at a time.\n")
print(ROW.format("", "status", "error", "iterations", "rounds", "bytes", "seconds"))
for way, options in WAYS.items():
    result = diht.recover("sparco902", agents=25, graph="er:0.25", **options)
    traffic = result.traffic
    figures = f"{result.error:.0e}", result.iterations, traffic.rounds or "-", f"{traffic.bytes:,}"
    print(ROW.format(way, result.status, *figures, f"{result.seconds.solve:.2f}"), flush=True)
print(
    f"\nx is not zero at {result.support.tolist()}, where it is {result.values.round(4).tolist()}."
)
print("On your own table: .venv/bin/diht run data.csv --target y --intercept -k 5")
