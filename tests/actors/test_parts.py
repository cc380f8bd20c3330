"""Each part of a member, with a few lines standing in for the rest."""

import collections
import contextlib
from unittest.mock import Mock

import numpy as np
import pytest

from diht_actors import Message, PeerError
from diht_actors.control.controller import Done, Step
from diht_actors.member.adder import Query, Share
from diht_actors.member.channel import Bundle, Channel
from diht_actors.member.consensus import Consensus
from diht_actors.member.election import Election
from diht_actors.member.ending import Bye, Decision, Ending
from diht_actors.member.links import Links
from diht_actors.member.position import Position
from diht_actors.member.rounds import Datagram, Rounds
from diht_actors.member.tree import Partial, Tree

INNER = Position(2, 1, 1, settled=True, parent=1, children=(3,), peers=frozenset({1, 3}))


class Word(Message):
    text: str


class Spelling:
    """An adder that joins words."""

    def __init__(self, query, share):
        self.text = share

    def add(self, payload):
        self.text += payload.text

    def pack(self):
        return Word(self.text)


def owner(**state):
    return Mock(blaming=lambda peer: contextlib.nullcontext(), **state)


def sent(events):
    return [call.args for call in events.send.call_args_list]


def test_elections_on_a_line_settle_on_the_lowest_id():
    line, wire, owners, elections = {1: [2], 2: [1, 3], 3: [2]}, collections.deque(), {}, {}
    for id, near in line.items():
        owners[id] = owner(usable=set(near), clocked=False, checkpoint=lambda: None, failures=0)
        owners[id].weight, owners[id].is_spare = lambda peer: 1, lambda peer: False
        owners[id].trips, owners[id].called = tuple, lambda call: 0
        owners[id].send = lambda peer, message, id=id: wire.append((peer, id, message))
        elections[id] = Election(owners[id], set(line))
        elections[id].start(id, near)
        elections[id].lose_patience()
    while wire:
        receiver, sender, message = wire.popleft()
        elections[receiver].receive(sender, message)
    assert owners[1].elected.call_args.args[0].members == (1, 2, 3)
    assert owners[2].settled.call_args.args == (INNER._replace(epoch=2),)


def test_the_tree_passes_a_question_down_and_its_adders_payload_up():
    events, query = owner(position=INNER, share=lambda question: "b"), Query(1, 1, Word("?"))
    tree = Tree(events, Spelling, size=3)
    tree.queried(1, query)
    tree.add(3, Partial(1, 1, 1, Word("c")))
    assert sent(events) == [(3, query), (1, Partial(1, 1, 2, Word("bc")))]
    with pytest.raises(PeerError, match="not asked for"):
        tree.add(3, Partial(1, 1, 1, Word("c")))


def test_the_tree_starts_a_new_epoch_if_a_sum_lacks_a_member():
    root = Position(1, 1, 1, settled=True, children=(2,), members=(1, 2, 3))
    events, then = owner(position=root, share=lambda question: Share(np.ones(1))), Mock()
    tree = Tree(events, Mock(), size=3)
    tree.ask(Word("?"), then)
    tree.add(2, Partial(1, 1, 1, Word("")))
    assert events.restart.called and not then.called


def test_consensus_gives_the_leader_the_average():
    def agent(position, value):
        hooks = dict.fromkeys(["advance", "vet", "overflow"], Mock())
        hooks["answer"] = lambda question: np.array([value])
        return Consensus(position, one_way=False, like=np.zeros(1), warm=False, **hooks)

    one, two, found = agent(Position(1, 1, 1, members=(1, 2)), 1.0), agent(INNER, 3.0), []
    one.average(Word("?"), 5, found.extend)
    while not found:
        down, up = one.offer([2]), two.offer([1])
        two.absorb({1: down[2]})
        one.absorb({2: up[1]} if up else {})
    assert found == [2.0]


def test_a_round_ends_when_every_peer_has_spoken():
    stepper = Mock(holds=False, offer=lambda peers: {})
    rounds = Rounds(owner(position=INNER, make_stepper=lambda: stepper))
    rounds.receive(1, Datagram(1, 1, Word("a")))
    assert not stepper.absorb.called
    rounds.receive(3, Datagram(1, 1, None))
    stepper.absorb.assert_called_once_with({1: Word("a")})


def test_under_the_clock_a_message_waits_until_its_link_is_up():
    events, connection = owner(offer=lambda peers: {}), Mock(peer=2)
    links = Links(events, {1, 2})
    links.connect(connection)
    links.command(Step(1, (), (), (), False))
    links.send(2, Word("a"))
    assert sent(connection) == []
    links.command(Step(2, (2,), (), (), False))
    assert sent(connection) == [(Bundle(2, (Word("a"),), ()),)]
    assert events.done.call_args.args == (Done(busy=True),)


def test_an_agent_passes_a_decision_on_and_leaves_when_its_neighbours_have_it():
    channels = {peer: Channel(2, Mock(peer=peer), 0) for peer in (1, 3)}
    events = owner(position=INNER, channels=channels, absent=lambda: (set(), set()), round=0)
    events.restore = lambda outcome, abridged: outcome
    ending, decision = Ending(events, partition_timeout=10), Decision(0, 0, 0, Word("end"))
    ending.receive(1, decision)
    assert sent(events) == [(1, Bye()), (3, decision)]
    assert not events.leave.called
    ending.receive(3, Bye())
    assert events.leave.called


def test_a_peer_that_connects_after_the_step_is_over_here_still_gets_its_frame():
    links, connection = Links(owner(offer=lambda peers: {}), {1, 2}), Mock(peer=2)
    links.command(Step(7, (2,), (2,), (), False))
    links.connect(connection)
    connection.send.assert_called_once_with(Bundle(7, (), ()))
