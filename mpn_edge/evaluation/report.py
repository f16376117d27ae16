"""One self-contained page for a maintenance engineer."""

import base64
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from mpn_edge.evaluation import charts
from mpn_edge.evaluation.evaluate import Evaluation
from mpn_edge.evaluation.evaluation_text import alarm_table, lead_text, overall_table, score_table
from mpn_runtime.text.wording import duration_text


def report_page(evaluation: Evaluation) -> str:
    model, result = evaluation.scorecards["model"], evaluation.result
    card, methods = model.windows.card, result["methods"]
    images = {
        "timeline": charts.timeline(model, int(model.rows[0]), int(model.rows[-1])),
        "trade_off": charts.trade_off(model, methods["model"]),
        "lead_times": charts.lead_times(model),
        "reliability": charts.reliability(methods["model"]["calibration"]["bins"]),
        "embedding": charts.embedding(model),
    }
    if len(model.rows) > 2 * charts.CLOSE_UP_STEPS:
        images["close_up"] = charts.timeline(model, *charts.busiest_stretch(model))
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(files("mpn_edge.evaluation").joinpath("report.html.j2").read_text("utf-8"))
    return template.render(
        result=result,
        own=methods["model"],
        lead=lead_text(methods["model"]),
        horizon=duration_text(card.horizon * card.grid.step),
        close_up=duration_text(charts.CLOSE_UP_STEPS * card.grid.step),
        tables={"overall": overall_table(methods), "scores": score_table(methods), "alarms": alarm_table(methods)},
        images={name: "data:image/svg+xml;base64," + base64.b64encode(svg).decode() for name, svg in images.items()},
        checks=card.training["checks"],
    )
