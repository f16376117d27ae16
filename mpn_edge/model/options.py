"""What the user said about training. Light enough for the command line to import."""

from dataclasses import dataclass
from typing import Literal

Preset = Literal["default", "paper"]
Variant = Literal["base", "localize", "siamese"]
Rule = Literal["svm", "threshold", "nearest"]


@dataclass(frozen=True)
class TrainingOptions:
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
