"""How a command explains its options: in groups, with examples, and where one is misplaced."""

from typing import Any

from typer.core import TyperCommand

from diht.cli.misplaced import explain
from diht.errors import InputError

EXAMPLES = {
    "run": {
        "Predict the column y from the five other columns that explain it best:": (
            "diht run data.csv --target y --intercept -k 5"
        ),
        "Make each site an agent, and let cross-validation choose how many columns:": (
            "diht run data.csv --target y --by site --intercept -k cv --out model.json"
        ),
        "Recover a built-in signal while links drop and return:": (
            "diht run sparco902 --agents 8 --algorithm cb-diht --links cycle:10"
        ),
    },
    "split": {
        "Rehearse a run of the table's sites, with one process for each:": (
            "diht split data.csv --target y --by site --intercept -k 5 --out net"
        ),
    },
    "init": {
        "Three sites predict their column y. The firewall of island lets it dial out only:": (
            "diht init study --site north=north.example.org:7001 --site south=198.51.100.2:7001 "
            "--site island --target y --intercept -k cv"
        ),
    },
}


class GroupedCommand(TyperCommand):
    """Lists each option under its `rich_help_panel`, in plain text."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except Exception as error:  # click's NoSuchOption, which newer typers have a copy of
            if reason := explain(self.name or "", getattr(error, "option_name", "")):
                raise InputError(reason) from None
            raise

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                heading = getattr(parameter, "rich_help_panel", None) or usual
                groups.setdefault(heading, []).append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        if examples := EXAMPLES.get(self.name or ""):
            formatter.write("\nExamples:\n")
            formatter.write("\n".join(f"  {why}\n    {line}\n" for why, line in examples.items()))
