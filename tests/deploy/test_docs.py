"""The pages on deployment, run as written, but with every address moved to a free loopback port.

test_docker.py runs their Compose commands.
"""

import re
import shutil
import tomllib

import pytest

from deploy.rig import LINE, PAIR, check_sparco902
from diht.agent.agreement import PRIVATE
from diht.deploy.network_file import (
    AgentTable,
    ControllerTable,
    NetworkTable,
    RecoveryTable,
    load_network,
)
from diht.errors import InputError
from diht.settings import Options
from diht_actors.runtime.mailbox import MAILBOX_BYTES, MAILBOX_MESSAGES
from diht_actors.runtime.node import STRANGER_LIMIT, VISITOR_LIMIT
from diht_transport.frames import FRAME_LIMIT, MESSAGE_LIMIT
from diht_transport.handshake import HANDSHAKE_LIMIT
from diht_transport.link import HANDSHAKE_TIMEOUT
from support.pages import ROOT, blocks, commands, page, rows


def start(rig, words):
    assert words[0] == "diht"
    command = rig.diht(*words[1:], *["--json"] * (words[1] == "agent"))
    if words[1] == "agent":
        rig.agents[int(words[words.index("--id") + 1])] = command
    return command


def test_the_rehearsal_recovers_x(rig):
    split, *agents = commands(page("machines.md", "A rehearsal on one machine"))
    assert start(rig, split).wait() == 0
    rig.adopt((rig.folder / "net/network.toml").read_text(), "net/network.toml")
    for words in agents:
        start(rig, words)
    check_sparco902(rig.results(0))


def test_the_three_sites_recover_x(rig):
    (init,) = commands(page("machines.md", "Setting up sites"))
    assert (
        start(rig, [re.sub(r"=.*:\d+", lambda _: f"={rig.address()}", one) for one in init]).wait()
        == 0
    )
    rig.lay_out(LINE)
    for id, site in enumerate(["north", "south", "island"], 1):
        rig.write_table(id, f"study/{site}/{site}.csv")
        check, agent = (
            [str(id) if word == "1" else word for word in words[1:]]
            for words in commands(page("machines.md", "At each site"))
        )
        assert rig.diht(*check, folder=f"study/{site}").wait() == 0
        rig.agents[id] = rig.diht(*agent, "--json", folder=f"study/{site}")
    rig.check()


def test_a_run_can_be_looked_at_and_its_links_changed(rig):
    name = "config/changing-links.toml"
    rig.adopt((ROOT / name).read_text(), name, pace=1000)
    *members, status, down, up = commands(
        page("machines.md", "Looking at a run, and changing its links")
    )
    for words in members:
        start(rig, words)
    rig.under_way()
    for words, printed in (status, "leader 1"), (down, "1-2 is down"), (up, "1-2 is up"):
        command = start(rig, words)
        assert command.wait() == 0
        assert printed in command.out


def test_the_guide_names_every_variable_of_compose():
    used = re.findall(r"\$\{(DIHT_\w+)", (ROOT / "docker-compose.yml").read_text())
    assert set(re.findall(r"DIHT_\w+", page("machines.md", "Compose"))) == set(used)


def test_the_security_pages_commands_make_and_replace_an_authority(rig):
    text = page("security.md", "Turning on TLS")
    rig.lay_out(PAIR, **tomllib.loads(blocks(text, "toml")[0]))
    first, (move, old, new), second = commands(text)
    assert (start(rig, first).wait(), move) == (0, "mv")
    shutil.move(rig.folder / old, rig.folder / new)
    assert start(rig, second).wait() == 0
    listed = {name for row in rows(text) for name in re.findall("`(.+?)`", row[0])}
    files = list((rig.folder / old).iterdir())
    assert {re.sub(r"\d", "ID", file.name) for file in files} == listed
    assert all(file.read_bytes() != (rig.folder / new / file.name).read_bytes() for file in files)


def test_the_limits_on_a_connection_are_stated_as_they_are_in_force():
    text = page("wire-protocol.md")
    for limit in [
        f"`HANDSHAKE_LIMIT` | {HANDSHAKE_LIMIT} bytes",
        f"`HANDSHAKE_TIMEOUT` | {HANDSHAKE_TIMEOUT:g} s",
        f"`STRANGER_LIMIT` | {STRANGER_LIMIT} ",
        f"`VISITOR_LIMIT` | {VISITOR_LIMIT} ",
        f"`FRAME_LIMIT` | {FRAME_LIMIT >> 20} MiB",
        f"`MESSAGE_LIMIT` | {MESSAGE_LIMIT >> 20} MiB",
        f"`MAILBOX_BYTES` | {MAILBOX_MESSAGES:,} messages, or {MAILBOX_BYTES >> 20} MiB",
    ]:
        assert limit in text


def test_the_references_example_runs(rig):
    rig.lay_out(LINE)
    rig.adopt(blocks(page("network-file.md"), "toml")[0])
    rig.start()
    rig.check()


@pytest.mark.parametrize(
    ("heading", "table"),
    [
        ("`[[agents]]`", AgentTable),
        ("`[recovery]`", RecoveryTable),
        ("`[network]`", NetworkTable),
        ("`[controller]`", ControllerTable),
    ],
)
def test_the_reference_gives_every_key_that_is_no_option_with_its_default(heading, table):
    text = page("network-file.md", heading).partition("Where copies differ")[0]
    stated = re.findall(r"^\| `(\w+)` \|(.*?)\|", text, re.MULTILINE)
    own = table.model_fields.keys() - Options.model_fields.keys()
    assert own <= {key for key, _ in stated} <= set(table.model_fields)
    for key, cell in stated:
        field, cell = table.model_fields[key], cell.strip()
        assert field.is_required() == (cell == "required"), key
        if cell.startswith("`"):
            default = list(field.default) if isinstance(field.default, tuple) else field.default
            assert tomllib.loads(f"value = {cell.strip('`')}")["value"] == default, key
        else:
            assert field.is_required() or field.default is None, key


def test_the_reference_says_which_keys_may_differ():
    free = rows(page("network-file.md", "`[recovery]`").partition("Where copies differ")[2])
    assert {key for row in free for key in re.findall(r"\w+", row[0])} == PRIVATE


@pytest.mark.parametrize("row", rows(page("network-file.md", "Mistakes")))
def test_the_references_mistakes_give_its_messages(tmp_path, row):
    right, wrong, message = (cell.strip("`") for cell in row)
    example = blocks(page("network-file.md"), "toml")[0]
    (tmp_path / "n.toml").write_text(example.replace(right, wrong))
    with pytest.raises(InputError, match=re.escape(message)):
        load_network(tmp_path / "n.toml")
