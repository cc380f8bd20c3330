"""`search` and `replay`."""

import asyncio
import contextlib
import functools
import itertools
import random

import pytest

from diht_actors import Actor, Simulation
from diht_actors.testing import FAULTS, Counterexample, Fault, replay, search
from diht_actors.testing.faults import KINDS
from support.actors import Number


class Teller(Actor):
    """Actor 1 pays 2 until that says thanks. A payment that comes again is counted again."""

    messages = (Number,)

    async def on_start(self):
        self.paid = self.load(Number) or Number(0)
        while self.id == 1 and self.paid.value < 5:
            try:
                await self.ask(2, Number(self.paid.value + 1), timeout=0.3)
            except TimeoutError:
                continue
            self.paid = Number(self.paid.value + 1)
            self.save(self.paid)
            await self.sleep(0.1)

    def on_message(self, sender, payment):
        self.paid = Number(self.paid.value + 1)
        self.save(self.paid)
        self.emit(self.paid)


class CarefulTeller(Teller):
    def on_message(self, sender, payment):
        if payment.value > self.paid.value:
            super().on_message(sender, payment)


def careless(seed):
    return Simulation({1: [2]}, lambda id: Teller(), seed=seed)


def careful(seed):
    return Simulation({1: [2]}, lambda id: CarefulTeller(), seed=seed)


def never_overpaid(network):
    paid = network.actors[2].paid.value  # or pytest would put the actor's address in the message
    assert paid <= 5, "paid too much"


def all_is_paid(network):
    return network.actors[2].paid.value == 5


def found(*arguments, **options):
    with pytest.raises(Counterexample) as caught:
        search(*arguments, **{"seconds": 1} | options)
    return caught.value


def test_a_sound_protocol_passes_every_kind_of_fault_that_it_claims_to_bear():
    kinds = [kind for kind in KINDS if kind != "wipe"]
    search(careful, never_overpaid, eventually=all_is_paid, seeds=60, faults=kinds, seconds=1)


def test_a_failure_is_shrunk_to_one_fault_and_told_as_a_timeline():
    failure = found(careless, never_overpaid, max_faults=20)
    assert len(failure.faults) == 1
    assert str(failure).startswith(f"Seed {failure.seed} fails after 1 fault: paid too much")
    for line in ("FAULT: ", "2 emits Number(value=6)", "2 gets from 1: Number(", "FAILURE: paid"):
        assert line in failure.timeline
    assert isinstance(failure.__cause__, AssertionError)


def test_the_printed_code_fails_in_the_same_way():
    failure = found(careless, never_overpaid)
    with pytest.raises(Counterexample) as again:
        exec(failure.code, {"careless": careless, "never_overpaid": never_overpaid})
    assert str(again.value) == str(failure)
    assert all_is_paid(replay(careful, never_overpaid, seed=failure.seed, faults=failure.faults))


def test_a_goal_that_is_never_reached_is_a_failure():
    failure = found(careful, eventually=all_is_paid, faults=["crash"], permanent=1, patience=5)
    assert "all_is_paid does not hold within 5 s" in str(failure)
    assert [(fault.kind, fault.lasts) for fault in failure.faults] == [("crash", None)]


def test_a_check_may_return_false_and_a_bug_that_needs_no_fault_is_shown_without_any():
    failure = found(careful, lambda network: network.actors[2].paid.value < 3)
    assert "fails without any fault: the invariant does not hold" in str(failure)


def test_a_fault_of_ones_own_is_drawn_and_repaired():
    def forgery(network, id):
        network.actors[id].forged = True
        return lambda: setattr(network.actors[id], "paid", Number(9))

    failure = found(careful, never_overpaid, faults=[forgery, "reset"])
    assert "repair: forgery is over for 2" in failure.timeline
    assert "Fault(forgery, (2,), at=" in failure.code


def test_an_actor_that_raises_is_a_failure():
    class Touchy(Actor):
        def on_disconnect(self, peer):
            raise KeyError(peer)

    failure = found(lambda seed: Simulation({1: [2]}, lambda id: Touchy(), seed=seed))
    assert "failed: KeyError" in str(failure)


def test_every_default_kind_strikes_and_at_end_hears_of_it():
    struck = set()
    search(careful, at_end=lambda _, faults: struck.update(one.kind for one in faults), seeds=40)
    assert struck == set(FAULTS)


def test_overlapping_faults_each_hold_until_their_own_repair():
    faults = [Fault("cut", (1, 2), at=0, lasts=4), Fault("partition", (1,), at=1, lasts=1)]
    replay(
        careful, lambda network: network.now > 4 or not network.actors[2].paid.value, faults=faults
    )


def test_a_failure_that_does_not_follow_the_seed_is_said_not_to():
    runs = itertools.count()
    failure = found(careful, at_end=lambda *_: next(runs) > 0)
    assert "did not fail in the same way when it was run again" in str(failure)


def test_the_search_leaves_the_global_generator_alone_and_repeats_itself():
    state = random.getstate()
    assert found(careless, never_overpaid).code == found(careless, never_overpaid).code
    assert random.getstate() == state


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"faults": ["meteor"]}, "there is no fault 'meteor'"),
        ({"seeds": 0}, "nothing was checked"),
        ({"seconds": 0}, "above 0"),
        ({"build": lambda seed: None}, "must return a new Simulation"),
        ({"invariant": CarefulTeller.on_start}, "must not be async"),
    ],
)
def test_a_search_that_could_find_nothing_is_refused(options, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        search(**{"build": careful} | options)


@pytest.mark.parametrize("awaits", [False, True])
def test_a_task_that_raises_is_a_failure_unless_it_is_awaited(awaits):
    class Starter(Actor):
        async def on_start(self):
            self.task = asyncio.create_task(self.work())
            await self.sleep(0.1)
            if awaits:
                await asyncio.gather(self.task, return_exceptions=True)

        async def work(self):
            raise KeyError("lost")

    complaint = pytest.raises(Counterexample, match="1 never awaited a task that raised KeyError")
    with contextlib.nullcontext() if awaits else complaint:
        replay(lambda seed: Simulation({1: []}, lambda id: Starter()))


def test_a_fault_that_cannot_strike_does_not_prolong_the_run():
    dead = Fault("crash", (1,), at=0.1)
    in_vain = Fault("crash", (1,), at=0.5, lasts=9)
    assert replay(careful, faults=[dead, in_vain], seconds=1).now == pytest.approx(1)


def test_the_repair_of_a_hang_does_not_undo_a_later_crash():
    faults = [Fault("hang", (1,), at=0.1, lasts=1), Fault("crash", (1,), at=0.5)]
    with pytest.raises(Counterexample) as caught:
        replay(careful, at_end=lambda network, _: 1 in network.running, faults=faults)
    assert "repair" not in caught.value.timeline


def test_the_printed_code_is_valid_for_a_fault_without_a_name():
    def fault(network, id):
        network.actors[2].paid = Number(9)

    failure = found(careful, never_overpaid, faults=[functools.partial(fault)])
    with pytest.raises(Counterexample, match="paid too much"):
        exec(failure.code, {"careful": careful, "never_overpaid": never_overpaid, "fault": fault})


def test_a_fault_on_a_link_that_does_not_exist_is_refused():
    with pytest.raises(ValueError, match="no link between 1 and 1"):
        replay(careful, faults=[Fault("cut", (1, 1), at=0)])


def test_each_seed_also_gets_a_short_run_that_checks_only_the_invariant():
    networks, ended = [], []

    def build(seed):
        networks.append(careful(seed))
        return networks[-1]

    search(build, never_overpaid, at_end=lambda one, _: ended.append(one), seeds=1, faults=[])
    assert [network.now for network in networks] == pytest.approx([5, 1])
    assert ended == networks[:1]


def test_an_invariant_is_still_watched_when_the_last_repair_does_its_harm():
    late = Fault("one-way", (2, 1), at=0.25, lasts=1)

    def has_not_resumed(network):
        return network.now < 1 or network.actors[1].paid.value < 5

    with pytest.raises(Counterexample, match="has_not_resumed"):
        replay(careful, has_not_resumed, faults=[late], seconds=1)


def test_a_timeline_says_what_it_leaves_out_and_shows_nothing_of_the_controller():
    class Chatter(Actor):
        messages = (Number,)

        def on_step(self, step, up):
            self.tell(3 - self.id, Number(step))

    with pytest.raises(Counterexample) as caught:
        replay(
            lambda seed: Simulation({1: [2]}, lambda id: Chatter(), links="cycle:2"),
            lambda network: network.now < 0.2,
        )
    first, *shown, _ = caught.value.timeline.splitlines()
    assert first.endswith("messages until here are left out)")
    assert len(shown) == 20 and all(": Number(" in line for line in shown)
