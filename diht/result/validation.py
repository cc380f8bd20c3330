"""How well a fit predicts rows that it has not seen."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class PathPoint:
    """The held-out score of one K, with the ridge that suited it best."""

    k: int
    ridge: float
    explained: float
    standard_error: float


@dataclass(frozen=True)
class Validation:
    """What cross-validation found. Each row is predicted by a model fitted without its fold.

    Attributes:
        explained: 1 - (the loss of those predictions) / (the loss of all rows at x = 0). For
            squares with an intercept, that is R².
        standard_error: Of `explained`, from its spread over the folds.
        by_agent: `explained` over each agent's rows alone, against the same x = 0. None for an
            agent whose rows have no loss there.
        path: The score of each K that was tried.
        stability: For each column of the support, the share of folds that chose it too. Of a
            category with two levels, either one counts.
        k: The K of the fit, which leaves out kept columns.
        folds: How many there were.
        by_site: Whether each fold was one agent's rows.
        chose: The options that these same folds chose, of "k" and "ridge". If there are any,
            `explained` is somewhat optimistic.
        label_rows: Under the logistic loss, how many rows have the negative and the positive label.
    """

    explained: float
    standard_error: float
    by_agent: dict[int, float | None]
    path: list[PathPoint]
    stability: list[float]
    k: int
    folds: int
    by_site: bool
    chose: list[str]
    label_rows: list[int] | None

    def to_dict(self) -> dict[str, Any]:
        by_agent = {str(id): score for id, score in self.by_agent.items()}
        return dataclasses.asdict(self) | {"by_agent": by_agent}

    @classmethod
    def from_dict(cls, plain: dict[str, Any]) -> Self:
        fields = {item.name: plain[item.name] for item in dataclasses.fields(cls)}
        fields["by_agent"] = {int(id): score for id, score in plain["by_agent"].items()}
        fields["path"] = [PathPoint(**point) for point in plain["path"]]
        return cls(**fields)
