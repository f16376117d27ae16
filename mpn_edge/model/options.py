"""What the user said about training. Light enough for the command line to import."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal, get_args

from mpn_edge.data.request import Remembered
from mpn_runtime.errors import UsageError
from mpn_runtime.model.card import ModelCard
from mpn_runtime.text.wording import quoted

Preset = Literal["default", "paper"]
Variant = Literal["base", "localize", "siamese"]
Rule = Literal["svm", "threshold", "nearest"]
Precision = Literal["int8", "fp32"]

MOST_HORIZON = 200
_CHOICES = {"preset": Preset, "variant": Variant, "rule": Rule, "precision": Precision}
# name -> (kind, least, most)
_RANGES: dict[str, tuple[Any, float, float]] = {
    "window": (Integral, 2, 1000),
    "horizon": (Integral, 1, MOST_HORIZON),
    "holdout": (Real, 0, 0.8),
    "seed": (Integral, 0, 2**32 - 1),
    "max_false_alarms": (Real, 0, 10**9),
    "max_false_warnings": (Real, 0, 10**9),
    "backtest": (Integral, 1, 20),
    "batches": (Integral, 1, 10**9),
}


def checked(name: str, value: Any) -> Any:
    """The value of an option as a plain Python type, which a model card can hold."""
    flag = "--" + name.replace("_", "-")
    if name in _CHOICES and value not in (choices := get_args(_CHOICES[name])):
        raise UsageError(f"{flag} takes {' or '.join(choices)}, not {value!r}")
    if name == "test_machines":
        is_many = isinstance(value, Iterable) and not isinstance(value, str)
        return tuple(each if isinstance(each, str) else str(each) for each in (value if is_many else [value]))
    if name == "normal":
        return tuple(map(_period_text, value if _are_periods(value) else [value]))
    if name not in _RANGES:
        return value
    kind, least, most = _RANGES[name]
    if not (isinstance(value, kind) and least <= value <= most):
        what = "a whole number" if kind is Integral else "a number"
        raise UsageError(f"{flag} takes {what} from {least} to {most:,}, not {value!r}")
    return int(value) if kind is Integral else float(value)


def _are_periods(value: Any) -> bool:
    """As opposed to one, which may be a tuple of its start and its end."""
    if isinstance(value, tuple) and len(value) == 2:
        return any(isinstance(each, tuple | list) or "/" in str(each) for each in value)
    return isinstance(value, Iterable) and not isinstance(value, str)


def _period_text(period: Any) -> str:
    is_pair = isinstance(period, tuple | list)
    text = "/".join("" if each is None else str(each) for each in period) if is_pair else str(period)
    if text.count("/") != 1:
        raise UsageError(
            f"--normal: {quoted(text)} is no period. Write its start and its end, like 2024-05-01/2024-06-15, or "
            "like 1/500 where the time is a count"
        )
    return text


@dataclass(frozen=True)
class TrainingOptions:
    """The options of training."""

    preset: Preset = "default"
    variant: Variant = "localize"
    rule: Rule = "svm"
    tune: bool = False
    window: int | None = None
    horizon: int | None = None
    holdout: float = 0.2
    seed: int = 0
    fault_feedback: bool | None = None  # None: as the preset has it
    planned_context: bool = False
    max_false_alarms: float | None = None
    batches: int | None = None
    max_false_warnings: float | None = None
    prior: str | None = None  # a file, "none", or "shipped", which None stands for
    test_machines: tuple[str, ...] = ()
    normal: tuple[str, ...] = ()  # periods, as START/END
    unusual: bool | None = None  # None: where it can

    @property
    def for_faults(self) -> str:
        """A flag that was given, and means nothing without faults."""
        flags = {
            "--no-unusual": self.unusual is False,
            "--preset paper": self.preset == "paper",
            "--fault-feedback": self.fault_feedback is True,
            "--planned-context": self.planned_context,
            "--prior": self.prior not in (None, "none"),
            "--max-false-warnings": self.max_false_warnings is not None,
            "--max-false-alarms": self.max_false_alarms is not None,
        }
        return next((flag for flag, is_given in flags.items() if is_given), "")

    @property
    def has_prior(self) -> bool:
        return self.preset == "default" and self.fault_feedback is not False and self.prior != "none"

    @classmethod
    def chosen(cls, **given: Any) -> "TrainingOptions":
        """From a user's words, in which None stands for the default."""
        values = {name: checked(name, value) for name, value in given.items() if value is not None}
        implies_paper = "variant" in values or values.get("tune")
        if implies_paper and values.setdefault("preset", "paper") != "paper":
            raise UsageError("--variant and --tune belong to the paper's network. Use them with --preset paper")
        options = cls(**values)
        if options.prior not in (None, "none") and not options.has_prior:
            raise UsageError("--prior starts the shared path, which --preset paper and --no-fault-feedback do not have")
        if options.normal and options.unusual is False:
            raise UsageError("--normal names the periods for the part that --no-unusual leaves out. Give one of them")
        return options

    @classmethod
    def of(cls, card: ModelCard) -> "TrainingOptions":
        """Those that this model was trained with."""
        facts = card.training
        stored = ("variant", "rule", "seed", "batches", "holdout", "max_false_alarms", "max_false_warnings", "prior")
        of_card = ("preset", "window", "horizon", "fault_feedback", "planned_context")
        values = {name: facts.get(name) for name in stored} | {name: getattr(card, name) for name in of_card}
        if not card.faults:  # its sizes and its want of fault states were not chosen
            values = {"holdout": facts.get("holdout")}
        values["unusual"] = False if facts.get("unusual", {}).get("is_left_out") else None
        held_out = map(Remembered, facts.get("test_machines", ()))
        return cls.chosen(**values, tune=facts.get("tuned"), test_machines=held_out)

    def over(self, other: "TrainingOptions") -> "TrainingOptions":
        """`other`, but for the options that are not at their default here."""
        given = {name: value for name, value in vars(self).items() if value != getattr(TrainingOptions, name)}
        given |= {"unusual": None} if self.normal else {}
        return replace(replace(other, test_machines=()) if "holdout" in given else other, **given)
