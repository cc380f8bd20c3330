"""What `--private` costs beside a plain run, and that it finds the same. In the simulator.

usage: private.py [cost] [values] [tables] [agents]
"""

import math
import statistics
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from drawn import DATA, real
from report import heading, main, show
from sklearn.linear_model import OrthogonalMatchingPursuit

import diht
from diht.cli.output import amount
from diht.deploy.certs import write_certificates
from diht.launch.scenario import make_scenario
from diht.private.agent import PrivateAgent
from diht.private.credentials import Credentials
from diht.private.messages import Sealed
from diht.problems import PROBLEMS
from diht.run.clusters import lay_out
from diht.settings import Options
from diht_actors import Simulation
from diht_actors.member.tree import Partial, Query
from diht_transport.codec import Schema

SEEDS = range(3)
MOST_BYTES, MOST_SUMS = 6, 4


def both(*data, **options):
    return [diht.recover(*data, runtime="sim", private=on, **options) for on in (True, False)]


def certified(*data, agents, **options):
    """Both runs, with keys that are signed as under TLS."""
    ids = range(1, agents + 1)
    with tempfile.TemporaryDirectory() as folder:
        write_certificates(Path(folder), ids)
        names = [("ca.pem", f"agent-{id}.pem", f"agent-{id}.key") for id in ids]
        own = [Credentials.of(*(Path(folder, name).read_bytes() for name in one)) for one in names]
    with mock.patch.object(Credentials, "draw", side_effect=own * 2):
        return both(*data, agents=agents, **options)


def cost():
    heading("Private sums: the worst of three seeds")
    runs = {"sparco7": [both("sparco7", seed=seed) for seed in SEEDS]}
    runs["sparco7, with certificates"] = [certified("sparco7", agents=40, seed=s) for s in SEEDS]
    if DATA.is_dir():
        options = {"k": 10, "agents": 8, "intercept": True}
        pairs = [certified(*real("riboflavin"), seed=seed, **options) for seed in SEEDS]
        runs["riboflavin, with certificates"] = pairs
    for name, pairs in runs.items():
        sent = [(ours.traffic.bytes, plain.traffic.bytes) for ours, plain in pairs]
        ours, plain = max(sent, key=lambda pair: pair[0] / pair[1])
        ratio, met = f"{ours / plain:.1f}x", ours <= MOST_BYTES * plain
        show(f"{name}: bytes", amount(ours), amount(plain), ratio, f"<= {MOST_BYTES}x", met)
        sums = [(ours.traffic.sums, plain.traffic.sums) for ours, plain in pairs]
        ours, plain = max(sums, key=lambda pair: pair[0] - pair[1])
        met = ours - plain <= MOST_SUMS
        show(f"{name}: sums", ours, plain, f"{ours - plain:+}", f"<= +{MOST_SUMS}", met)


def values():
    heading("Private sums: x against the plain run's")
    for name, draw in PROBLEMS.items():
        p = draw(0)
        units = 10.0 ** np.random.default_rng(0).uniform(-4, 4, p.x.size)
        site = np.where(np.arange(len(p.b)) < len(p.b) // p.agents, 1e6, 1.0)
        for variant, A, b in (
            ("as drawn", p.A, p.b),
            ("columns from 1e-4 to 1e4", p.A * units, p.b),
            ("one site 1e6 times larger", p.A * site[:, None], p.b * site),
        ):
            ours, plain = both(A, b, k=p.k, agents=p.agents)
            same = np.array_equal(ours.support, plain.support)
            gap = np.abs(ours.values / plain.values - 1).max() if same else math.inf
            show(f"{name}, {variant}", ours.k, plain.k, f"{gap:.0e}", "<= 1e-8", gap <= 1e-8)


def tables():
    if not DATA.is_dir():
        return print("the real data is not in ../shared/data")
    heading("Private sums: R², against matching pursuit's")
    gaps = []
    for name, sizes in (("riboflavin", (5, 10, 20)), ("gasoline", (5, 10))):
        A, b = real(name)
        unit = (A - A.mean(axis=0)) / A.std(axis=0)
        for k in sizes:
            ours = diht.recover(A, b, k=k, agents=8, intercept=True, private=True, runtime="sim")
            theirs = OrthogonalMatchingPursuit(n_nonzero_coefs=k).fit(unit, b).score(unit, b)
            gaps.append(gap := ours.explained - theirs)
            scores = f"{ours.explained:.4f}", f"{theirs:.4f}", f"{gap:+.4f}"
            show(f"{name}, K = {k}", *scores, ">= -0.01", gap >= -0.01)
    mean = statistics.mean(gaps)
    show("on average", "", "", f"{mean:+.4f}", ">= 0", mean >= 0)


def per_agent(count):
    """The bytes of a sum on one link, without the list of keys; and an agent's partners."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((1000, 200))
    options = Options(k=5, agents=count, runtime="sim", private=True)
    network = Simulation(*lay_out(make_scenario(A, A[:, :5].sum(axis=1), options)))
    schema, sizes, partners = Schema([Query, Partial, *PrivateAgent.messages]), [], set()

    def count_sums(sender, receiver, message, values):
        if isinstance(message, Query):
            sealed = Sealed(message.question.question, message.question.widths)
            sizes.append(len(schema.encode(Query(message.epoch, message.round, sealed))[0]))
        elif isinstance(message, Partial):
            sizes.append(len(schema.encode(message)[0]))
            partners.add(len(network.actors[sender].masks.seeds))

    network.on_send = count_sums
    network.run()
    return sum(sizes) / (count - 1), max(partners)


def agents():
    heading("Private sums: 500 agents against 50")
    allowed = math.log(500) / math.log(50)
    names = "bytes of all sums, for each agent", "masks that an agent draws for a sum"
    for what, many, few in zip(names, per_agent(500), per_agent(50), strict=True):
        ratio, met = f"{many / few:.2f}x", many <= allowed * few
        show(what, f"{many:,.0f}", f"{few:,.0f}", ratio, f"<= {allowed:.2f}x", met)


if __name__ == "__main__":
    main(cost, values, tables, agents)
