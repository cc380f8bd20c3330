"""One line for each measured ratio, beside its target."""


def show(what, ours, baseline, ratio, target, met):
    verdict = "met" if met else "MISSED"
    print(f"{what:<44} {ours:>11} {baseline:>11} {ratio:>13}  {target:<14} {verdict}", flush=True)


def heading(title):
    print(f"\n{title:<44} {'diht':>11} {'baseline':>11} {'ratio':>13}  target", flush=True)
