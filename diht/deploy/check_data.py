"""What `diht check` can tell of a site's settings and data, alone and beside a neighbour's."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from diht.agent.agreement import Agreement, are_compatible, describe_difference, numeric_columns
from diht.deploy.finding import Finding, Verdict
from diht.deploy.network_file import NetworkFile, naming_keys
from diht.deploy.serve import check_names, check_settings, load_table, make_agent
from diht.errors import InputError, RecoveryWarning
from diht.launch.observer import Observer
from diht.launch.site import Site
from diht.model.losses import make_loss
from diht.tables import Agreed, Table, agree, describe, merge, tally
from diht.tables.table import Kind
from diht.tables.words import counted, fold, listing, matches
from diht.validation.disclosure import check_own_rows


@dataclass(frozen=True)
class OwnData:
    id: int
    table: Table
    agreement: Agreement  # what its agent would tell its neighbours

    def compare(self, peer: int, theirs: Agreement) -> tuple[Verdict, str]:
        if not are_compatible(self.agreement, theirs):
            return Verdict.PROBLEM, describe_difference((self.id, self.agreement), (peer, theirs))
        if self.table.titles and not self.table.encoded:
            here, there = numeric_columns(self.agreement), set(map(fold, numeric_columns(theirs)))
            try:
                with naming_keys():
                    self._read_beside(there)
            except InputError as error:
                return Verdict.PROBLEM, str(error)
            if doubtful := [name for name in here if fold(name) not in there]:
                return Verdict.NOTE, (
                    f"it has no numbers in {listing(doubtful)}. Empty cells are fine, but text "
                    "there would stop the run: `diht check` at that site tells which"
                )
        return Verdict.OK, "it has the same columns and settings"

    def _read_beside(self, numeric: set[str]) -> None:
        """Raise what the agent would, on hearing that another site has numbers in these."""
        own, other = describe(self.table), describe(self.table)
        for entry in other["columns"].values():
            if fold(entry[0]) in numeric:
                entry[2] = [Kind.NUMBERS.value]
        tally(self.table, merge(describe(self.table, merge(own, other)), other))


def check_data(
    network: NetworkFile, id: int, data: Path | None
) -> tuple[list[Finding], OwnData | None]:
    """Also what can be compared with a neighbour's, if its agent could start."""
    findings, own = [], None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RecoveryWarning)
        try:
            with naming_keys():
                check_names(network)
                check_settings(network)
        except InputError as error:
            findings.append(Finding(Verdict.PROBLEM, "settings", str(error)))
        sound, of_settings = not findings, [str(one.message) for one in caught]
        findings += [Finding(Verdict.NOTE, "settings", text) for text in of_settings]
        try:
            with naming_keys():
                table, source = load_table(_with_known_loss(network), id, data)
                if sound:
                    agent, observer = make_agent(network, table, source)
                    own = OwnData(id, table, agent.config.agreement)
                    check_own_rows(network.recovery, source, table.rows, len(network.agents))
                findings += list(_read_alone(table, source, observer if sound else None))
        except InputError as error:
            findings.append(Finding(Verdict.PROBLEM, "data", str(error)))
    of_data = [text for one in caught if (text := str(one.message)) not in of_settings]
    return findings + [Finding(Verdict.NOTE, "data", text) for text in of_data], own


def _with_known_loss(network: NetworkFile) -> NetworkFile:
    """Reading asks the loss whether b holds labels. The default stands in for a wrong one."""
    try:
        make_loss(network.recovery.loss)
    except InputError:
        return replace(network, recovery=network.recovery.model_copy(update={"loss": "squares"}))
    return network


def _read_alone(table: Table, source: str, observer: Observer | None) -> Iterator[Finding]:
    width = len(table.titles) or table.numbers.shape[1]
    size = f"{source} has {counted(table.rows, 'row')}"
    yield Finding(Verdict.OK, "data", f"{size}, and {counted(width, 'column')} to choose from")
    if table.titles:
        agreed = agree([table])[1]
        if observer and observer.pending:
            _try_the_model(table, agreed, observer)
        yield from (Finding(Verdict.NOTE, "data on its own", note) for note in agreed.notes)


def _try_the_model(table: Table, agreed: Agreed, template: Observer) -> None:
    """Raise what the agent would once the sites had agreed, unless another site could mend it.

    Others may bring levels, cells for a column that is empty here, and the second label.
    """
    settings, encoding = template.settings, agreed.encoding
    if table.has_labels and len(encoding.labels) < 2 and not settings.labels:
        return
    columns = [str(name).partition("=")[0] for name in settings.keep]
    keep = tuple(name for name in columns if not (name.isdecimal() or matches(name, table.titles)))
    for key in "start", "truth":  # only the agreed columns show whether these fit
        if (path := getattr(settings, key)) and not path.exists():
            raise InputError(f"{path}, which recovery.{key} names, does not exist.")
    lenient = {"k": 1, "threshold": None, "keep": keep, "start": None, "truth": None, "basis": None}
    observer = Observer(
        settings.model_copy(update=lenient | {"stop_at_error": None}),
        *(template.config.timing, template.config.everyone, table.numbers, table.b),
        pending=True,
    )
    config, shard = Site(table, observer).adopt(agreed)
    config.model(shard)
