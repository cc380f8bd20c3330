"""Raft's leader election and log replication (Ongaro and Ousterhout, 2014).

Each server has three commands to submit. It hands them to the leader until it has seen them
applied, and all servers apply the same commands in the same order.

    python examples/raft.py        three servers in the simulator, where the first leader crashes
    python examples/raft.py ID     one of three processes, 1 to 3; kill any, and start it again

raft_search.py tests it under random faults.
"""

import argparse
import asyncio
import contextlib
import enum

from diht_actors import Actor, Message, Node, Simulation

SERVERS = (1, 2, 3)
HEARTBEAT = 0.1
ELECTION_TIMEOUT = (0.3, 0.6)
BATCH = 64  # entries in one message
COMMANDS = 3  # of each server


class Role(enum.Enum):
    FOLLOWER = enum.auto()
    CANDIDATE = enum.auto()
    LEADER = enum.auto()


class Entry(Message):
    term: int
    command: str | None  # None opens a term, so that the entries before it can be committed


class Stored(Message):
    term: int
    voted_for: int | None
    log: list[Entry]


class RequestVote(Message):
    term: int
    last_term: int
    length: int


class Vote(Message):
    term: int
    granted: bool


class Append(Message):
    term: int
    start: int  # how many entries come before these
    previous_term: int
    entries: list[Entry]
    committed: int


class Appended(Message):
    term: int
    length: int  # of the part of the log that matches; or where to try next, if none is known to
    success: bool


class Submit(Message):
    command: str


class Elected(Message):
    term: int


class Applied(Message):
    index: int
    command: str | None


class Raft(Actor):
    messages = (RequestVote, Vote, Append, Appended, Submit)

    def on_start(self):
        stored = self.load(Stored) or Stored(0, None, [])
        self.term, self.voted_for, self.log = stored.term, stored.voted_for, stored.log
        self.role, self.leader, self.committed = Role.FOLLOWER, None, 0
        self.majority = (len(self.neighbors) + 1) // 2 + 1
        self.timer = None
        self.postpone_election()
        self.after(0, self.submit_commands)

    def store(self):
        self.save(Stored(self.term, self.voted_for, self.log))

    def term_before(self, length):
        return self.log[length - 1].term if length else 0

    def on_message(self, sender, message):
        if isinstance(message, Submit):
            return self.accept(message.command)
        self.notice_term(message.term)
        match message:
            case RequestVote():
                return self.vote(sender, message)
            case Append():
                self.tell(sender, self.append(sender, message))
            case Appended() if self.role is Role.LEADER and message.term == self.term:
                self.note_progress(sender, message)
        return None

    def notice_term(self, term):
        if term > self.term:
            self.term, self.voted_for, self.role, self.leader = term, None, Role.FOLLOWER, None
            self.store()

    # Election.

    def postpone_election(self):
        if self.timer:
            self.timer.cancel()
        self.timer = self.after(self.random.uniform(*ELECTION_TIMEOUT), self.campaign)

    async def campaign(self):
        self.postpone_election()
        if self.role is Role.LEADER:
            return
        self.notice_term(self.term + 1)
        self.role, self.voted_for = Role.CANDIDATE, self.id
        self.store()
        request = RequestVote(self.term, self.term_before(len(self.log)), len(self.log))
        votes = {self.id}
        await asyncio.gather(*(self.canvass(peer, request, votes) for peer in self.neighbors))

    async def canvass(self, peer, request, votes):
        with contextlib.suppress(TimeoutError):
            vote = await self.ask(peer, request, timeout=ELECTION_TIMEOUT[1])
            # Other handlers have run meanwhile, so the campaign may be over.
            self.notice_term(vote.term)
            if vote.granted and (self.role, self.term) == (Role.CANDIDATE, request.term):
                votes.add(peer)
                if len(votes) >= self.majority:
                    self.take_office()

    def vote(self, candidate, request):
        own = self.term_before(len(self.log)), len(self.log)
        granted = (
            request.term == self.term
            and self.voted_for in (None, candidate)
            and (request.last_term, request.length) >= own
        )
        if granted:
            self.voted_for = candidate
            self.store()
            self.postpone_election()
        return Vote(self.term, granted)

    # Leading.

    def take_office(self):
        self.role, self.leader = Role.LEADER, self.id
        self.next = dict.fromkeys(self.neighbors, len(self.log))
        self.matched = dict.fromkeys(self.neighbors, 0)
        self.log.append(Entry(self.term, None))
        self.store()
        self.emit(Elected(self.term))
        self.after(0, self.beat)

    async def beat(self):
        term = self.term
        while (self.role, self.term) == (Role.LEADER, term):
            for peer, start in self.next.items():
                entries = self.log[start : start + BATCH]
                self.tell(
                    peer, Append(term, start, self.term_before(start), entries, self.committed)
                )
            await self.sleep(HEARTBEAT)

    def accept(self, command):
        if self.role is Role.LEADER and all(entry.command != command for entry in self.log):
            self.log.append(Entry(self.term, command))
            self.store()

    def note_progress(self, peer, reply):
        if reply.success:
            self.matched[peer] = max(self.matched[peer], reply.length)
        self.next[peer] = max(self.matched[peer], min(reply.length, len(self.log)))
        held = sorted([len(self.log), *self.matched.values()])[-self.majority]
        if self.term_before(held) == self.term:  # an older term's entry could still be replaced
            self.commit(held)

    # Following.

    def append(self, leader, request):
        if request.term < self.term:
            return Appended(self.term, 0, success=False)
        self.role, self.leader = Role.FOLLOWER, leader
        self.postpone_election()
        start = request.start
        if start > len(self.log) or self.term_before(start) != request.previous_term:
            return Appended(self.term, min(start - 1, len(self.log)), success=False)
        end = start + len(request.entries)
        if self.log[start:end] != request.entries:  # a late duplicate must cut nothing off
            self.log[start:] = request.entries
            self.store()
        self.commit(min(request.committed, end))
        return Appended(self.term, end, success=True)

    def commit(self, length):
        while self.committed < length:
            self.emit(Applied(self.committed, self.log[self.committed].command))
            self.committed += 1

    # The client.

    def applied(self):
        return [entry.command for entry in self.log[: self.committed] if entry.command]

    async def submit_commands(self):
        for number in range(1, COMMANDS + 1):
            command = f"command {number} of server {self.id}"
            while command not in self.applied():
                if self.leader is not None:
                    self.tell(self.leader, Submit(command))  # which may be this server itself
                await self.sleep(2 * HEARTBEAT)


def show(id, event):
    print(f"server {id}: {event}", flush=True)


def simulate():
    def crash_the_leader():
        leader = next(id for id, server in network.actors.items() if server.role is Role.LEADER)
        print(f"server {leader} crashes")
        network.crash(leader)
        network.at(network.now + 1, network.restart, leader)

    network = Simulation(dict.fromkeys(SERVERS, SERVERS), lambda id: Raft(), on_event=show)
    network.at(1.0, crash_the_leader)
    network.run(seconds=5)
    for id, server in network.actors.items():
        print(f"server {id} has applied {len(server.applied())} commands")


def main():
    parser = argparse.ArgumentParser(description="Raft, in the simulator or as one process")
    parser.add_argument("id", type=int, nargs="?", choices=SERVERS)
    parser.add_argument("--ports", type=int, nargs=3, default=[7301, 7302, 7303])
    arguments = parser.parse_args()
    if (id := arguments.id) is None:
        simulate()
        return
    peers = {one: ("127.0.0.1", port) for one, port in zip(SERVERS, arguments.ports, strict=True)}
    own = peers.pop(id)
    node = Node(Raft(), id, peers, own, storage=f"raft-{id}.state", on_event=show)
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(node.run())


if __name__ == "__main__":
    main()
