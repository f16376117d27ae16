"""One self-contained page for a maintenance engineer."""

import base64
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from mpn_edge.display.basis_text import reliance_table, slow_sign_lines
from mpn_edge.display.text_table import share
from mpn_edge.display.unusual_text import cost_lines, episode_table, normal_lines
from mpn_edge.display.warning_text import fault_table, lead_cell, limit_table, machine_table, method_table, scored_text
from mpn_edge.evaluation import charts, timelines
from mpn_edge.evaluation.episode_chart import episode_chart
from mpn_edge.evaluation.episodes import episode_list
from mpn_edge.evaluation.evaluate import Evaluation
from mpn_edge.evaluation.evaluation_text import alarm_table, overall_table, score_table
from mpn_edge.evaluation.run_up_chart import run_ups
from mpn_runtime.text.warning_figures import rate_text
from mpn_runtime.text.wording import per_text

_MOST_EPISODES = 40


def report_page(evaluation: Evaluation) -> str:
    if not evaluation.scorecards:
        return _rendered("report_without_faults.html.j2", evaluation, {})
    model, result = evaluation.scorecards["model"], evaluation.result
    card, methods = model.windows.card, result["methods"]
    images = {
        "timeline": timelines.whole_period(model),
        "lead_times": charts.lead_times(model),
        "reliability": charts.reliability(methods["model"]["calibration"]["bins"]),
        "embedding": charts.embedding(model),
    }
    tables = {"overall": overall_table(methods), "scores": score_table(methods), "alarms": alarm_table(methods)}
    if model.warnings:
        images["trade_off"] = charts.trade_off(model, methods)
        tables |= {"faults": fault_table(methods["model"]["faults"]), "methods": method_table(methods)}
        tables["limits"] = limit_table(methods)
    tables["reliance"] = reliance_table(card)
    if drawn := run_ups(model.windows):
        images["run_ups"] = drawn
    if result["machines"]:
        tables["machines"] = machine_table(result["machines"])
    elif len(model.rows) > 2 * timelines.CLOSE_UP_STEPS:
        images["close_up"] = timelines.busiest_stretch(model)
    return _rendered(
        "report.html.j2",
        evaluation,
        images,
        own=methods["model"]["warnings"],
        lead_cell=lead_cell,
        share=share,
        rate_text=rate_text,
        horizon=card.grid.length_text(card.horizon),
        close_up=card.grid.length_text(timelines.CLOSE_UP_STEPS),
        most_lanes=timelines.MOST_MACHINES,
        per=per_text(card.grid.unit),
        scored=scored_text(result | {key: result[key].replace("T", " ") for key in ("start", "end")}),
        tables=tables,
        advice=slow_sign_lines(card),
        checks=card.training["checks"],
    )


def _rendered(name: str, evaluation: Evaluation, images: dict[str, bytes], **values: Any) -> str:
    unusual = None
    if parts := evaluation.watched_with_earlier():
        card, episodes = parts[0].windows.card, [each for part in parts for each in episode_list(part)]
        images = images | {"episodes": episode_chart(parts)}
        unusual = {
            "cost": cost_lines(evaluation.result["unusual"]),
            "basis": normal_lines(card),
            "count": len(episodes),
        }
        unusual |= {"table": episode_table(episodes, card.grid.unit, _MOST_EPISODES), "shows_earlier": len(parts) > 1}
    loader = PackageLoader("mpn_edge", "evaluation")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    sources = {key: "data:image/svg+xml;base64," + base64.b64encode(svg).decode() for key, svg in images.items()}
    return environment.get_template(name).render(result=evaluation.result, images=sources, unusual=unusual, **values)
