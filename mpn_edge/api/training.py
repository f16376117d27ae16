"""`train`, and what it gives."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpn_edge.api.arguments import FilePath, path_of
from mpn_edge.api.python_terms import python_terms, with_arguments
from mpn_edge.api.reading import History, steps_of
from mpn_edge.data import history as data
from mpn_edge.data.limits import DataError
from mpn_edge.display.basis_text import giveaway_notes
from mpn_edge.display.export_text import figures_text, summary_text
from mpn_edge.evaluation.succession import Predecessor, shortfall
from mpn_edge.model import training
from mpn_edge.model.checkpoint import load_checkpoint, save_checkpoint
from mpn_edge.model.networks.loop import own_torch_state
from mpn_edge.model.options import Precision, Preset, Rule, TrainingOptions, Variant, checked
from mpn_edge.model.without_faults import AnomalyModel, train_without_faults
from mpn_edge.storage.atomic import check_writable
from mpn_edge.storage.replacing import write_keeping_previous
from mpn_edge.workflows.shipping import ExportedModel, ship
from mpn_runtime.errors import MpnError
from mpn_runtime.model.card import ModelCard
from mpn_runtime.model.model_file import read_model


@dataclass(frozen=True, repr=False)
class Export:
    """A model file that was written. It prints as `mpn-edge export` does, and stands for its path."""

    path: Path
    card: ModelCard
    _summary: str

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return with_arguments(self._summary)


class Model:
    """A trained model. It prints its figures on the test period, which are those of its int8 file."""

    def __init__(self, trained: training.TrainedModel | AnomalyModel, predecessor: Predecessor | None = None) -> None:
        self._trained, self._predecessor = trained, predecessor
        self._shipped: dict[str, ExportedModel] = {}

    @classmethod
    def from_checkpoint(
        cls, path: FilePath, *, max_false_warnings: float | None = None, max_false_alarms: float | None = None
    ) -> "Model":
        """Open what `save_checkpoint` or `mpn-edge train` wrote, perhaps with other budgets."""
        with python_terms(), own_torch_state():
            budgets = TrainingOptions.chosen(max_false_warnings=max_false_warnings, max_false_alarms=max_false_alarms)
            trained = load_checkpoint(path_of("path", path))
            if isinstance(trained, AnomalyModel) and budgets.for_faults:
                raise MpnError(f"{path} knows no faults, so it raises no warnings. Leave out {budgets.for_faults}")
            return cls(trained if isinstance(trained, AnomalyModel) else training.within_budgets(trained, budgets))

    @property
    def name(self) -> str:
        return self._trained.windows.card.name

    @property
    def notes(self) -> list[str]:
        """What training left out or could not learn, and any channel that gives a fault away."""
        facts = self._trained.facts
        notes = giveaway_notes(facts) + facts["notes"] + self._trained.normal.facts.get("notes", [])
        return list(map(with_arguments, notes))

    def export(self, path: FilePath, *, precision: Precision = "int8") -> Export:
        """Write the one ONNX file that a gateway runs, after checking it against this model.

        A file that is already there is kept as NAME.previous.onnx.
        """
        with python_terms():
            check_writable(target := path_of("path", path))
            shipped = shipped_of(self, checked("precision", precision))
            previous = write_keeping_previous(target, shipped.content)
        return Export(target, shipped.card, summary_text(shipped.card, len(shipped.content), target, previous))

    def save_checkpoint(self, path: FilePath) -> None:
        """Write the model with its history, to export it later. A file that is there is kept, as by `export`."""
        with python_terms():
            save_checkpoint(self._trained, path_of("path", path))

    def __repr__(self) -> str:
        card = shipped_of(self).card
        return with_arguments(f"Model {card.name}, trained on {card.source}.\n{figures_text(card)}")


def shipped_of(model: Model, precision: str = "int8") -> ExportedModel:
    if precision not in model._shipped:
        with own_torch_state():
            model._shipped[precision] = ship(model._trained, precision, model._predecessor)
    return model._shipped[precision]


def train(
    history: History,
    *,
    like: FilePath | None = None,
    horizon: int | None = None,
    window: int | None = None,
    holdout: float = 0.2,
    max_false_warnings: float | None = None,
    max_false_alarms: float | None = None,
    fault_feedback: bool | None = None,
    planned_context: bool = False,
    seed: int = 0,
    batches: int | None = None,
    preset: Preset | None = None,
    variant: Variant | None = None,
    rule: Rule = "svm",
    tune: bool = False,
    prior: FilePath | None = None,
    test_machines: str | Iterable[str | int] = (),
    normal: str | Iterable[Any] = (),
    unusual: bool | None = None,
) -> Model:
    """Train on a history, and keep its last share (`holdout`) for the test.

    Of a family with enough machines, that share of the machines is kept instead, or those in `test_machines`.
    The model looks `window` steps back (30) and predicts `horizon` steps ahead (10). `like` names a model file, whose
    name and options apply where the arguments are at their defaults, and which the new one is compared with. `prior`
    is a file from `mpn-edge pretrain`, or "none". The arguments are the flags of `mpn-edge export`. The same history,
    arguments and seed give the same model. Raises MpnError.

    The model also learns what is normal, unless `unusual` is False; of a history without faults, it learns only that.
    `normal` names the periods to learn it from, each as "START/END" or as a pair of times.
    """
    arguments = {key: value for key, value in locals().items() if key not in ("history", "like")}
    with python_terms(), own_torch_state():
        arguments["prior"] = None if prior is None else str(path_of("prior", prior))
        steps, options = steps_of(history), TrainingOptions.chosen(**arguments)
        if like is None:
            return Model(_trained_on(steps, options))
        old = read_model(path_of("like", like))
        steps, options = replace(steps, name=old.card.name), options.over(TrainingOptions.of(old.card))
        if old.card.faults and not steps.faults:
            raise MpnError(
                f"{like} warns of faults, but {steps.source} names none. Add --faults FILE or --fault-columns A,B"
            )
        if prior is None and old.card.prior not in ("", "shipped") and not Path(str(options.prior)).is_file():
            raise MpnError(
                f"{like} started from the prior {options.prior}, which is not there. Name one with --prior FILE"
            )
        try:
            return Model(_trained_on(steps, options), Predecessor(old, steps))
        except DataError as error:
            if advice := shortfall(old.card, steps):
                raise DataError(f"{error}. {advice}") from None
            raise


def _trained_on(steps: data.History, options: TrainingOptions) -> training.TrainedModel | AnomalyModel:
    return training.train(steps, options) if steps.faults else train_without_faults(steps, options)
