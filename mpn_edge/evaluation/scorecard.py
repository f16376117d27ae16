"""All the figures of one method on one period, also under a bootstrap's weights."""

from typing import Any

import numpy as np

from mpn_edge.evaluation.method_output import MethodOutput
from mpn_edge.evaluation.warning_scorecard import WarningScorecard
from mpn_edge.model.inputs.windows import Windows
from mpn_edge.scoring.alarm_scores import alarm_spans, judge_alarms
from mpn_edge.scoring.scores import Ranking, averages, calibration, mean_of, precision_recall_f1, scored_faults
from mpn_runtime.arrays import Array


class Scorecard:
    """The figures of one method on one period."""

    def __init__(self, windows: Windows, rows: Array, answer: MethodOutput) -> None:
        forecasts = answer.forecasts
        self.windows, self.rows, self.forecasts = windows, rows, forecasts
        self._limits = answer.limits
        self.labels = labels = windows.labels[rows]
        self.scored = scored_faults(labels)
        states, horizon, decisions = (
            windows.history.states,
            windows.card.horizon,
            forecasts.decision & windows.known[rows],
        )
        known, step_labels = windows.known[rows], windows.step_labels(rows)
        steps = forecasts.steps & known[:, None]
        hits, calls, positives = (
            np.einsum("whf->wf", each.view(np.uint8)) for each in (steps & step_labels, steps, step_labels)
        )
        # windows x 3 x faults: hits, calls, positives. A byte holds them, as a horizon has at most 200 steps.
        self._counts = {
            "segment": np.stack([decisions & labels, decisions, labels], axis=1),
            "steps": np.stack([hits, calls, positives], axis=1),
            "unlocalized": np.stack([decisions * positives, decisions * np.uint8(horizon), positives], axis=1),
        }
        faults = range(labels.shape[1])
        ranked = [(forecasts.probability[:, i], labels[:, i]) for i in faults]
        self._rankings = {
            "average_precision": [Ranking(*ranked[i], known[:, i]) for i in faults],
            "onset_ap": [Ranking(*ranked[i], (states[rows, i] != 1) & known[:, i]) for i in faults],
        }
        levels = np.full(len(faults), 2.0) if answer.clear_below is None else answer.clear_below.T
        machines = windows.history.owners[rows]
        spans = [alarm_spans(rows, decisions[:, i], forecasts.probability[:, i], levels[i], machines) for i in faults]
        self.alarms = [judge_alarms(rows, spans[i], states[:, i], horizon) for i in faults]
        self._places = {
            field: [windows.windows_at(rows, getattr(each, field)) for each in self.alarms]
            for field in ("onsets", "announced", "false_alarms", "rows_in_alarm")
        }
        self.warnings = None if answer.due is None else WarningScorecard(windows, rows, answer.due)

    def figures(self, weights: Array | None = None) -> tuple[dict[str, float], dict[str, Array]]:
        """Overall, and for each fault. Classification figures leave out the faults with too few events."""
        counted = np.ones(len(self.rows)) if weights is None else weights
        counts = {kind: np.tensordot(counted, by_window, 1) for kind, by_window in self._counts.items()}
        present = self.scored & (counts["segment"][2] > 0)
        by_fault = precision_recall_f1(counts["segment"])
        overall = averages(counts["segment"][:, present])
        for name, kind in (("stepwise_f1", "steps"), ("unlocalized_stepwise_f1", "unlocalized")):
            by_fault[name] = precision_recall_f1(counts[kind])["f1"]
            overall[name] = mean_of(by_fault[name][present])
        for name, rankings in self._rankings.items():
            pairs = zip(rankings, present, strict=True)
            by_fault[name] = np.array([r.average_precision(weights) if is_scored else np.nan for r, is_scored in pairs])
            overall[name] = mean_of(by_fault[name])
        by_fault = {name: np.where(present, values, np.nan) for name, values in by_fault.items()}

        def total(field: str) -> Array:
            return np.array([counted[places].sum() for places in self._places[field]])

        by_fault |= {"onsets": total("onsets"), "announced": total("announced")}
        by_fault["false_alarms_per_day"] = total("false_alarms") / self.windows.card.grid.days(counted.sum())
        by_fault["time_in_alarm"] = total("rows_in_alarm") / counted.sum()
        overall |= {name: float(by_fault[name].sum()) for name in ("onsets", "announced", "false_alarms_per_day")}
        overall["time_in_alarm"] = float(by_fault["time_in_alarm"].mean())
        return overall, by_fault

    def summary(self) -> dict[str, Any]:
        overall, by_fault = self.figures()
        step, probability = self.windows.card.grid.step, self.forecasts.probability

        known = self.windows.known[self.rows]

        def whole(figures: dict[str, Any], leads: Array) -> dict[str, Any]:
            median = float(np.median(leads) * step) if len(leads) else None
            return (
                figures
                | {name: int(figures[name]) for name in ("onsets", "announced")}
                | {"median_lead_seconds": median}
                | self.windows.card.grid.unit_field
            )

        faults = {}
        for i, label in enumerate(self.windows.card.labels):
            own = whole({name: float(values[i]) for name, values in by_fault.items()}, self.alarms[i].lead_steps)
            faults[label] = {"scored": bool(self.scored[i]), "positive_windows": int(self.labels[:, i].sum())} | own
            faults[label]["calibration"] = (
                calibration(probability[known[:, i], i], self.labels[known[:, i], i]) if self.scored[i] else None
            )
            faults[label]["warnings"] = self.warnings and self.warnings.figures(i)
            if self._limits:
                faults[label]["limit"] = self._limits[i]
        leads = np.concatenate([each.lead_steps for each in self.alarms])
        return whole(overall, leads) | {
            "warnings": self.warnings and self.warnings.figures(),
            "calibration": calibration(probability[known], self.labels[known]),
            "faults": faults,
        }
