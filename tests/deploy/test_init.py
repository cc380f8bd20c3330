"""`diht init`, and the folders that it writes."""

import shlex
import stat

import pytest

from deploy.rig import LINE
from diht.deploy.network_file import load_network
from diht.deploy.sites import dropped, parse_sites, write_sites
from diht.errors import InputError, RecoveryWarning
from diht.settings import Options

THREE = ["north=10.0.0.1:7001", "south=[2001:db8::2]:7001", "Île d'Yeu"]


def init(folder, sites=THREE, controller=None, force=False, **options):
    return write_sites(folder, parse_sites(sites), controller, Options(**{"k": 3} | options), force)


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_sites_reach_a_result_with_the_commands_of_their_notes(rig):
    rig.lay_out(LINE)
    sites = f"--site a={rig.address()} --site b={rig.address()} --site c"
    assert rig.diht(*f"init net {sites} -k 3 --target y".split()).wait() == 0
    for id, name in enumerate("abc", 1):
        rig.write_table(id, f"net/{name}/{name}.csv")
        note = (rig.folder / "net" / name / "README.txt").read_text()
        check, agent = (shlex.split(line)[1:] for line in note.splitlines() if line[:1] == " ")
        checked = rig.diht(*check, folder=f"net/{name}")
        assert checked.wait() == 0
        assert checked.out.count("has the same columns and settings") == id - 1
        rig.agents[id] = rig.diht(*agent, "--json", folder=f"net/{name}")
        if name != "c":
            rig.agents[id].says("3 (c)")
    assert rig.check()[0]["agent_names"] == {"1": "a", "2": "b", "3": "c"}
    assert (rig.folder / "net/c/result.json").exists()


def test_a_folder_holds_what_its_site_needs_and_no_other_key(tmp_path):
    (links := tmp_path / "links.csv").write_text("round,from,to,up\n5,1,2,0\n")
    (start := tmp_path / "x.csv").write_text("1\n2\n")
    init(net := tmp_path / "net", controller="10.0.0.9:7001", links=links, start=start)
    for name, stem, more in [
        ("north", "agent-1", "start.csv"),
        ("Île d'Yeu", "agent-3", "start.csv"),
        ("controller", "controller", "links.csv"),
    ]:
        keys = {"certs/ca.pem", f"certs/{stem}.pem", f"certs/{stem}.key"}
        assert set(contents(net / name)) == {"network.toml", "README.txt", more, *keys}
        assert stat.S_IMODE((net / name / f"certs/{stem}.key").stat().st_mode) == 0o600
        assert contents(net / name)["network.toml"] == contents(net)["network.toml"]


def test_options_reach_the_file(tmp_path):
    options = {"target": "y", "ignore": "id", "loss": "logistic", "labels": ["no", "yes"]}
    init(tmp_path, quorum=3, **options)
    network = load_network(tmp_path / "north/network.toml")
    assert (network.recovery.ignore, network.recovery.labels) == (("id",), ("no", "yes"))
    assert (network.recovery.target, network.network.quorum) == ("y", 3)
    assert [one.address for one in network.agents.values()] == [
        ("10.0.0.1", 7001),
        ("2001:db8::2", 7001),
        None,
    ]


def test_people_get_a_quarter_of_an_hour_to_start_unless_told_otherwise(tmp_path):
    assert init(tmp_path / "a", start_timeout=60).network.start_timeout == 60
    assert init(tmp_path / "b").network.start_timeout == 900
    assert "within 15 minutes" in (tmp_path / "b/north/README.txt").read_text()


def test_a_site_that_the_others_depend_on_is_named(rig):
    command = rig.diht(*["init", "net", "--site", "a", "--site", "b=h:1", "--site", "c", "-k", "1"])
    assert command.wait() == 0
    assert "reach the others only through b." in command.out
    assert "Add --private to mask them. That gives up partial results" in command.out


def test_a_private_run_says_so_to_each_site_and_warns_of_a_lower_quorum(tmp_path):
    with pytest.warns(RecoveryWarning, match="quorum of 3, --private does not hide"):
        assert init(tmp_path, [*THREE, "west"], private=True, quorum=3).recovery.private
    assert "are masked" in (tmp_path / "west/README.txt").read_text().replace("\n", " ")


def test_sites_that_only_dial_out_call_several_that_do_not(tmp_path):
    sites = [f"s{id}" + f"=10.0.0.{id}:1" * (id % 4 == 0) for id in range(1, 21)]
    network = init(tmp_path, sites)
    for id in network.dialling_out:
        assert len(set(network.neighbors[id]) - network.dialling_out) == 3


def test_a_graph_file_goes_by_the_sites_names(tmp_path):
    (graph := tmp_path / "graph.csv").write_text("c,a\na,b\n")
    network = init(tmp_path / "net", ["b", "c", "A=a.example:1"], graph=graph)
    assert network.edges == [(1, 3), (2, 3)]


def test_another_run_of_the_same_sites_takes_force_and_keeps_their_keys(tmp_path):
    first, before = init(tmp_path), contents(tmp_path)
    with pytest.raises(InputError, match="--force"):
        init(tmp_path)
    with pytest.raises(InputError, match="agent 1's key to north, and it would go to south"):
        init(tmp_path, [THREE[1], THREE[0]], force=True)
    assert contents(tmp_path) == before
    second = init(tmp_path, [*THREE, "west"], force=True, k=4)
    assert second.network.run != first.network.run
    assert load_network(tmp_path / "north/network.toml").recovery.k == 4
    assert all(contents(tmp_path)[name] == before[name] for name in before if "certs" in name)


@pytest.mark.parametrize("gone", [(), ("west",), ("network.toml",), ("west", "network.toml")])
def test_a_dropped_sites_key_goes_to_no_other_site_later(tmp_path, gone):
    net = tmp_path / "net"
    init(net, [*THREE, "west"])
    assert dropped(init(net, force=True)) == [4]
    for name in gone:
        (net / name).rename(tmp_path / name)
    with pytest.raises(InputError, match=r"gave agent 4's key to .*, and it would go to east"):
        init(net, [*THREE, "east"], force=True)
    if "west" not in gone:
        assert dropped(init(net, [*THREE, "west"], force=True)) == []


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (["a=h:1"], {"basis": "psi.npy"}, "Cannot read psi.npy, for --basis"),
        (["a", "b"], {}, "At least one site needs an address"),
        (["a=h:1", "A=h:2"], {}, "an earlier site has that name"),
        (["a=h:1", "b=h:1"], {}, "an earlier site has that address"),
        (["h:1"], {}, "has no name. Write it as --site NAME=h:1"),
        (["=h:1"], {}, "needs a short name"),
        (["a=h"], {}, "the address is h, but it must be host:port"),
        (["a="], {}, "the address is empty"),
        (["../a=h:1"], {}, "cannot name its folder"),
        (["Certs=h:1"], {}, "cannot name its folder"),
        (["a=h:1", "b", "c"], {"graph": "ring"}, "links b and c, but both only dial out"),
        (THREE, {"links": "cycle:2"}, "Add --controller"),
        (THREE, {"k": None}, "Say how sparse x is"),
        (THREE, {"quorum": 4}, "quorum is 4, but there are 3 agents"),
        (THREE, {"algorithm": "iht"}, "needs all rows in one place"),
        (THREE[:2], {"private": True}, "three agents|3 agents"),
        (THREE, {"private": True, "folds": "sites"}, "--folds sites"),
        (THREE, {"weights": "w", "algorithm": "d-admm"}, "cannot work with --weights"),
        (THREE, {"start": "absent.npy"}, "Cannot read absent.npy, for --start"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(tmp_path, sites, options, message):
    with pytest.raises(InputError, match=message):
        init(tmp_path / "net", sites, **options)
    assert not (tmp_path / "net").exists()


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("init net --site a=h:1 --by site", "--by is for `diht run`: here, each site brings its"),
        ("split sparco7 --out net --link-delay=1", "--link-delay is for `diht run`: here, the"),
        ("agent network.toml --id 1 --na drop", "Set na under [recovery] there"),
        ("check network.toml --id 1 -k3", "Set k under [recovery] there"),
        ("agent network.toml --id 1 --fault hang:1@2", "--fault is for `diht run`"),
        ("agent network.toml --id 1 --colour", "No such option"),
        ("init net --site a=h:1 --na", "requires an argument"),
    ],
)
def test_an_option_that_a_command_does_not_take_is_refused_with_the_reason(rig, line, reason):
    command = rig.diht(*line.split())
    assert command.wait() == 2
    assert reason in command.err


@pytest.mark.parametrize(
    ("id", "advice"),
    [(1, "for agent 2 .south.: give --id 2"), (-1, "Only whoever set the run up has the key")],
)
def test_a_site_that_lacks_anothers_key_is_told_whose_folder_it_has(tmp_path, id, advice):
    init(tmp_path)
    with pytest.raises(InputError, match=advice):
        load_network(tmp_path / "south/network.toml").credentials(id)


def test_a_site_goes_by_its_name_on_the_command_line_and_in_the_log(tmp_path):
    network = init(tmp_path)
    assert [network.find(given) for given in ("2", "South", "île d'yeu")] == [2, 2, 3]
    for given in "west", "0", "-1", "":
        with pytest.raises(InputError, match=r"id or name of one of: agent 1 \(north\), "):
            network.find(given)
    assert network.with_names("waiting for agents 1, 2, 9") == (
        "waiting for agents 1 (north), 2 (south), 9"
    )
    for line in "elected leader of 3 agents in epoch 2", "agent 2 (south.csv) has 19 columns":
        assert network.with_names(line) == line
