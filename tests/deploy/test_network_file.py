import re

import pytest

from diht.deploy.address import binding, format_address, parse_address
from diht.deploy.network_file import load_network
from diht.errors import InputError

TEXT = """\
format = 1
[recovery]
k = 3
[network]
quorum = 2
[controller]
address = "127.0.0.1:7000"
links = "cycle:10"
[[agents]]
id = 1
address = "127.0.0.1:7001"
data = "a.npz"
neighbors = [7]
name = "Zürich"
[[agents]]
id = 7
address = "127.0.0.1:7002"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_file_reads_the_same_from_any_editor(tmp_path, encoding, newline):
    (tmp_path / "n.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    network = load_network(tmp_path / "n.toml")
    assert network.neighbors == {1: (7,), 7: (1,)}
    assert network.agents[1].name == "Zürich"
    assert network.locate(network.agents[1].data) == tmp_path / "a.npz"


def test_a_schedule_may_lie_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (tmp_path / "n.toml").write_text(TEXT.replace("cycle:10", "~/s.csv"), encoding="utf-8")
    assert load_network(tmp_path / "n.toml").controller.links == tmp_path / "home/s.csv"


def test_numbers_may_stand_in_quotes(tmp_path):
    (tmp_path / "n.toml").write_text(re.sub(r"= (\d)\n", r'= "\1"\n', TEXT), encoding="utf-8")
    network = load_network(tmp_path / "n.toml")
    assert (network.recovery.k, network.network.quorum, list(network.agents)) == (3, 2, [1, 7])


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("neighbors", "neighbours", "agents[1].neighbours is not known. Did you mean 'neighbors'?"),
        ("quorum", "start-timeout", "network.start-timeout is not known. Did you mean 'start_t"),
        ("[recovery]", "[recover]", "recover is not known at the top level. Did you mean 'recov"),
        ("k = 3", "quorum = 3", "recovery.quorum belongs under [network]"),
        ("quorum = 2", 'links = "static"', "network.links belongs under [controller]"),
        ("format = 1", "k = 1", "k belongs under [recovery]"),
        ("k = 3", 'graph = "ring"', "recovery.graph is an option of `diht run` alone"),
        ("k = 3", "k = 2.5", "recovery.k is 2.5, but it must be a whole number"),
        ("k = 3", "start = 5", "recovery.start is 5, but it must be a name in quotes"),
        ("k = 3", "labels = [[0], [1]]", "recovery.labels must be two names or numbers"),
        ("k = 3", "k = ", "not valid TOML: Invalid value (at line 3"),
        ('"a.npz"', r'"C:\data\a.npz"', "Write a Windows path in 'single quotes'"),
        ("format = 1", "```toml", "The line is: ```toml\nRemove the code fence"),
        ("k = 3", "k =\xa03", "Retype its no-break space"),
        ('"a.npz"', "“a.npz”", "Retype its left double quotation mark"),
        ('"127.0.0.1:7002"', "127.0.0.1:7002", 'address = 127.0.0.1:7002\nText needs "quotes"'),
        ("quorum = 2", "insecure = True", "Write true and false in lower case"),
        ("format = 1", "format = true", "format is True, but this diht reads format 1"),
        ("format = 1", "format = 2", "format is 2, but this diht reads format 1"),
        ("id = 7", "id = 1", "agents[2].id is 1, which an earlier agent has"),
        ("id = 7", "id = 0", "agents[2].id is 0, but it must be a whole number from 1"),
        ("id = 7", "", "agents[2].id is missing"),
        (":7002", ":7001", "agents[2].address is 127.0.0.1:7001, which an earlier agent has"),
        (":7002", ":7000", "controller.address is an agent's address too"),
        (":7002", "", "agents[2].address is 127.0.0.1, but it must be host:port"),
        ("127.0.0.1:7002", "0.0.0.0:7002", "agents[2].address is 0.0.0.0:7002, but others cannot"),
        ("[7]", "7", "agents[1].neighbors is 7, but it must be a list of ids"),
        ("[7]", "[7, 9]", "the neighbors of agent 1 include 9, which is no agent's id"),
        ("[7]", "[1]", "the neighbors of agent 1 include itself"),
        ("[7]", "[]", "the agents' neighbors are not connected"),
        ("quorum = 2", "run = true", "network.run is True, but it must be a name in quotes"),
        ('address = "127.0.0.1:7002"', 'listen = "[::]:1"', "agents[2].address is missing, so"),
        ('address = "127.0.0.1:7000"', "", "controller.address is missing"),
        ('"cycle:10"', "10", "controller.links is 10, but it must be a name in quotes"),
    ],
)
def test_a_mistake_is_reported_with_its_file_and_key(tmp_path, right, wrong, message):
    (tmp_path / "n.toml").write_text(TEXT.replace(right, wrong), encoding="utf-8")
    with pytest.raises(InputError, match=rf"(?s)n\.toml.*{re.escape(message)}"):
        load_network(tmp_path / "n.toml")


@pytest.mark.parametrize(
    ("line", "flags", "message"),
    [
        ("k = 3", ["--id", 2], "has no agent 2. Its agents are 1, 7"),
        ("k = 3", ["--id", 7], "Agent 7 has no `data`"),
        ("k = 3", ["--id", 1], "a.npz"),
        ('algorithm = "cbdiht"', ["--id", 1], "recovery.algorithm: There is no algorithm called"),
        ('loss = "sqares"', ["--id", 1], "recovery.loss: "),
        ("", ["--id", 1, "--data", "sparco902"], "recovery.k is missing"),
        ("k = 1", ["--id", 1, "--data", "table.csv"], "recovery.target"),
        ("k = 1\nstop_at_error = 1", ["--id", 1, "--data", "sparco902"], "with recovery.truth"),
    ],
)
def test_an_agent_that_cannot_start_exits_with_2(rig, line, flags, message):
    rig.file.write_text(TEXT.replace("k = 3", line), encoding="utf-8")
    (rig.folder / "table.csv").write_text("u,v,y\n1,2,3\n4,5,7\n")
    command = rig.diht("agent", rig.file, *flags)
    assert command.wait() == 2
    assert message in command.err


def test_mistakes_in_several_tables_are_told_at_once(tmp_path):
    text = TEXT.replace("quorum = 2", "qorum = 2").replace(":7002", "")
    (tmp_path / "n.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r"(?s)2 things.*network.qorum.*agents\[2\].address"):
        load_network(tmp_path / "n.toml")


def test_two_neighbours_that_only_dial_out_are_refused(tmp_path):
    (tmp_path / "n.toml").write_text(re.sub('address = ".*:700[12]"', "", TEXT), encoding="utf-8")
    with pytest.raises(InputError, match="agents 1 and 7 are neighbors, but neither has an addr"):
        load_network(tmp_path / "n.toml")


@pytest.mark.parametrize("part", ["a.", '"a".', "'#' . ", '"\\"".', "1."])
@pytest.mark.parametrize("line", ["{}z = 1", "[{}z]", "[[{}z]]", "x = {{{}z = 1}}"])
def test_a_long_dotted_key_is_refused_before_the_parser_sees_it(tmp_path, part, line):
    (tmp_path / "n.toml").write_text(f"# a remark\n{line.format(part * 40_000)}\n")
    with pytest.raises(InputError, match="line 2: a dotted key is too long: the limit is 16 parts"):
        load_network(tmp_path / "n.toml")


@pytest.mark.parametrize("form", ['"{}"', "'{}'", '"""\n"{}""""', "'''\n{}'''", '"" # {}'])
def test_dots_in_text_and_remarks_are_no_key(tmp_path, form):
    text = TEXT.replace('"Zürich"', form.format("a." * 50))
    (tmp_path / "n.toml").write_text(text, encoding="utf-8")
    assert load_network(tmp_path / "n.toml").agents[1].name.count(".") == 50 * ("#" not in form)


def test_the_controller_names_the_key_of_a_wrong_schedule(rig):
    rig.file.write_text(TEXT.replace("cycle:10", "cycel:10"), encoding="utf-8")
    command = rig.diht("controller", rig.file)
    assert command.wait() == 2
    assert "controller.links: " in command.err and "is not static, cycle:N" in command.err


@pytest.mark.parametrize(
    "text", ["10.0.0.5:1", "[::1]:7001", "[fe80::1%eth0]:7", "a_b.example.:80"]
)
def test_an_address_prints_as_it_was_written(text):
    assert format_address(parse_address(text)) == text


@pytest.mark.parametrize(
    "text", ["::1:7001", "[host]:1", "a:0", "a:65536", "a:٧", "10.0.0:1", "http://a:1", "a..b:1", 7]
)
def test_what_is_no_address_is_refused(text):
    with pytest.raises(ValueError, match="host:port"):
        parse_address(text)


def test_an_agent_with_a_host_name_listens_on_every_interface():
    assert binding(("node1.example", 7)) == ("", 7)
    assert binding(("localhost", 7)) == ("localhost", 7)
    assert binding(("::1", 7)) == ("::1", 7)
