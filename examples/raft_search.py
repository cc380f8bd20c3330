"""Raft under random crashes, partitions and loss, and the search for a bug that is planted in it.

python examples/raft_search.py            1,000 seeds, which pass
python examples/raft_search.py --forget   servers that forget their vote when they restart
"""

import argparse
import sys

from raft import COMMANDS, SERVERS, Applied, Elected, Raft

from diht_actors import Simulation
from diht_actors.testing import FAULTS, Counterexample, search

KINDS = (*FAULTS, "loss", "duplication", "reordering")


class Forgetful(Raft):
    def on_start(self):
        super().on_start()
        self.voted_for = None


class Cluster(Simulation):
    """Remembers who has led each term, and what was applied at each place of the log."""

    def __init__(self, seed, server):
        graph = dict.fromkeys(SERVERS, SERVERS)
        super().__init__(graph, lambda id: server(), seed=seed, delay=(0.005, 0.03))
        self.leaders, self.commands = {}, {}
        self.subscribe(self.remember)

    def remember(self, id, event):
        match event:
            case Elected(term):
                self.leaders.setdefault(term, set()).add(id)
            case Applied(index, command):
                self.commands.setdefault(index, set()).add(command)


def build(seed):
    return Cluster(seed, Raft)


def build_forgetful(seed):
    return Cluster(seed, Forgetful)


def is_safe(cluster):
    for term, leaders in cluster.leaders.items():
        assert len(leaders) == 1, f"two leaders in term {term}: {sorted(leaders)}"
    for index, commands in cluster.commands.items():
        assert len(commands) == 1, f"different commands were applied at place {index}"


def all_is_applied(cluster):
    return all(len(one.applied()) == COMMANDS * len(SERVERS) for one in cluster.actors.values())


def main():
    parser = argparse.ArgumentParser(description="Raft under random faults")
    parser.add_argument("--forget", action="store_true", help="plant the bug")
    parser.add_argument("--seeds", type=int, help="by default 1,000, or until the bug is found")
    arguments = parser.parse_args()
    seeds = arguments.seeds or (100_000 if arguments.forget else 1000)
    cluster = build_forgetful if arguments.forget else build
    try:
        search(cluster, is_safe, eventually=all_is_applied, seeds=seeds, faults=KINDS, seconds=3)
    except Counterexample as failure:
        sys.exit(str(failure))
    print(f"{seeds:,} seeds passed")


if __name__ == "__main__":
    main()
