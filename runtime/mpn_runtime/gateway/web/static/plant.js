// The page of one plant, or of one machine of a family.

import { aheadChart, ENDINGS, inputChart, pastChart } from "./charts.js";
import { element, firstAndRest, foldedUntilSeen, legend, link, named, section } from "./elements.js";
import { plantCard } from "./cards.js";
import { titled, wordsOf } from "./titles.js";
import { episodeCharts, unusualSection } from "./unusual.js";
import { day, dialOf, duration, percent, reading } from "./wording.js";

const SHOWN_FAULTS = 8;
const QUIET = 4;

function chanceOf(fault) {
  return fault.begun_by?.at(-1) ?? fault.probability;
}

function faultRow(fault, plant) {
  const span = dialOf(plant).length(plant.horizon * plant.step_seconds);
  const chance = chanceOf(fault);
  const state =
    fault.on && plant.watched
      ? element("strong", "on-now", "■ on now")
      : chance === null
        ? "no forecast"
        : `${percent(chance)} within ${span}`;
  const past = (trace) => pastChart(trace, fault.name, fault.warning_boundary, plant);
  return element(
    "div",
    "fault",
    element("div", "top", element("h3", "", ...titled(wordsOf(plant).fault(fault.name), fault.name)), element("span", "", state)),
    plant.traces.map((trace, i) =>
      element(
        "div",
        "charts",
        past(trace),
        i === plant.traces.length - 1 ? aheadChart(fault, span) : element("div", "ahead"),
      ),
    ),
  );
}

// The lower, the more it needs a look.
function rank(fault, plant) {
  if (plant.warnings.some((warning) => warning.fault === fault.name)) return 0;
  if (fault.on) return 1;
  if (chanceOf(fault) > (fault.warning_boundary ?? 1) / 2) return 2;
  const past = plant.traces.map((trace) => trace.faults[fault.name]);
  return past.some((each) => each.warnings.length || each.on.includes(true)) ? 3 : QUIET;
}

function faults(plant) {
  const ranked = plant.faults.map((fault) => [rank(fault, plant), fault]).sort(([a], [b]) => a - b);
  const count = (most) => ranked.filter(([own]) => own <= most).length;
  const stirring = Math.max(count(1), Math.min(count(QUIET - 1), SHOWN_FAULTS));
  const shown = ranked.length <= SHOWN_FAULTS ? ranked.length : stirring;
  const rows = (some) => some.map(([, fault]) => faultRow(fault, plant));
  const rest = ranked.slice(shown);
  const summary = `${rest.length}${shown ? " more" : ""} without a warning`;
  const keys = { line: "probability", boundary: "warning level", "was-on": "fault on", unknown: "no data", bars: "ahead" };
  return section(
    "Faults",
    legend(keys, "✓ came true", "✕ lapsed"),
    rows(ranked.slice(0, shown)),
    rest.length > 0 && foldedUntilSeen("quiet-faults", summary, () => rows(rest)),
  );
}

function outcome({ state, lead_seconds }, plant) {
  const lead = lead_seconds ? `${dialOf(plant).length(lead_seconds)} ahead` : "just before";
  const text = { confirmed: `came true, ${lead}`, lapsed: "lapsed", unverified: "not known" }[state];
  return element("span", state, `${ENDINGS[state]} ${text}`);
}

function endedWarnings(plant) {
  const rows = plant.ended_warnings.map((warning) => [
    dialOf(plant).moment(warning.time, plant.time ?? ""),
    named(wordsOf(plant).fault(warning.fault)),
    outcome(warning, plant),
  ]);
  return section(
    "Past warnings",
    rows.length
      ? element("div", "outcomes", firstAndRest("ended", ["Ended", "Fault", "Outcome"], rows))
      : element("p", "minor", "None has ended yet."),
  );
}

function inputs(plant) {
  const words = wordsOf(plant);
  const isLive = plant.status !== "not_watched";
  const ill = plant.inputs.filter((input) => input.health !== "ok");
  const health = (input) =>
    input.health !== "ok" ? element("strong", "trouble", `✕ ${input.health}`) : isLive ? "✓ ok" : "? old";
  const rows = [...ill, ...plant.inputs.filter((input) => input.health === "ok")].map((input) => [
    titled(words.channel(input.name), input.name),
    input.value === null ? "–" : named(words.amount(input.name, reading(input.value))),
    input.age_seconds === null ? "–" : element("span", "live", duration(input.age_seconds)),
    health(input),
  ]);
  const summary = ill.length
    ? `${rows.length - ill.length} of ${rows.length} are healthy.`
    : isLive && `All ${rows.length} are healthy.`;
  return section(
    "Inputs",
    summary && element("p", "minor", summary),
    firstAndRest("inputs", ["Input", "Last value", "Age", "Health"], rows),
  );
}

export function modelSection({ model, time_unit, knows_faults }) {
  const verdict =
    model.retrain === null
      ? "Too soon to say whether to retrain."
      : model.retrain
        ? "▲ Retrain it."
        : "✓ No need to retrain.";
  const age = model.age_seconds > 0 ? `, ${duration(model.age_seconds)} ago` : "";
  return section(
    "Model",
    element("p", "", knows_faults && element("strong", "", `${verdict} `), model.advice),
    element("p", "", model.verdict ? `In its test: ${model.tested ?? ""} ${model.verdict}` : "It has not been tested."),
    model.lately && element("p", "", `Lately: ${model.lately}`),
    element(
      "p",
      "minor",
      "Learned from ",
      named(model.source),
      time_unit ? "." : ` up to ${day(model.learned_up_to)} ${model.learned_up_to.slice(0, 4)}${age}.`,
    ),
  );
}

export function plantPage(plant) {
  const driversOf = (warning) => {
    const plotted = warning.drivers.flatMap((name) =>
      plant.inputs.filter((input) => input.name === name && input.recent),
    );
    return element(
      "div",
      "drivers",
      plotted.map((input) => inputChart(input, plant)),
    );
  };
  const family = plant.plant !== undefined && [link({ plant: plant.plant }, named(plant.plant)), " › "];
  const card = plantCard(plant, element("h1", "", family, named(plant.name)), driversOf, episodeCharts);
  const beside = [
    plant.knows_faults && endedWarnings(plant),
    plant.inputs?.length > 0 && inputs(plant),
    plant.model && modelSection(plant),
  ];
  const first = [plant.knows_faults && faults(plant), plant.watches_unusual && unusualSection(plant)].filter(Boolean);
  if (plant.unusual) first.reverse();
  return [card, element("div", "grid", first.length > 0 && element("div", "column", first), element("div", "column", beside))];
}
