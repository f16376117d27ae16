// The card of a plant or a machine. It stands in the overview, and heads its page.

import { element, named } from "./elements.js";
import { dialOf, duration, percent, toldApart } from "./wording.js";

// Each has a sign and words of its own, so colour only repeats them.
export const STATUSES = {
  not_watched: "✕ Not watched",
  warning: "▲ Warning",
  fault_on: "■ Fault on",
  unusual: "◆ Unusual",
  not_delivering: "✕ Not delivering",
  warming_up: "◌ Warming up",
  recording: "● Recording only",
  ok: "✓ No warning",
};

const TROUBLES = {
  "source lost": "The connection to the plant is lost",
  "source silent": "The plant has stopped sending",
  stale: "The readings are too old to predict from",
  "no sensor readings": "No sensor gives a reading",
};

function names(list) {
  return list.flatMap((name, i) => (i ? [", ", named(name)] : [named(name)]));
}

function warningLine(warning, plant, extra) {
  const dial = dialOf(plant);
  const at = (time) => dial.moment(time, plant.time);
  const left = plant.watched && element("span", "live", ` (within ${dial.length(warning.seconds_left)})`);
  return element(
    "li",
    "warning",
    element("strong", "", named(warning.fault), ` may begin by ${at(warning.deadline)}`),
    left,
    element(
      "div",
      "minor",
      `${percent(warning.probability)} likely, expected around ${at(warning.expected_start)}.`,
      warning.drivers.length > 0 && [" Driven by: ", ...names(warning.drivers)],
    ),
    extra(warning),
  );
}

export function againstExpected(channels) {
  return channels.flatMap(({ name, value, expected }, i) => {
    const [read, usual] = toldApart(value, expected);
    return [i ? "; " : "", named(name), " ", named(read), ", expected ", named(usual)];
  });
}

function episodeLines(plant, extra) {
  const { since, channels, advice } = plant.unusual;
  return element(
    "div",
    "episode",
    element("strong", "", `◆ Behaving unusually since ${dialOf(plant).moment(since, plant.time ?? "")}`),
    channels.length > 0 && element("div", "", "At its start: ", againstExpected(channels), "."),
    extra(plant),
    advice && element("p", "minor", advice),
  );
}

export function troubleText(trouble) {
  return (TROUBLES[trouble] ?? trouble[0].toUpperCase() + trouble.slice(1)).replace(/\.$/, "");
}

function troubleLine(plant) {
  if (!plant.trouble) return null;
  const effect =
    plant.status === "not_watched" ? "No new warning will come" : "Warnings are not reaching other systems";
  return element("p", "trouble", `${troubleText(plant.trouble)}. ${effect}.`);
}

function statusText(plant) {
  return plant.status === "ok" && !plant.knows_faults ? "✓ Nothing unusual" : STATUSES[plant.status];
}

export function muteLine(plant) {
  const text = plant.knows_faults ? "This model raises no warnings." : "This model knows no faults, and raises no warnings.";
  return plant.watched && !plant.raises_warnings && element("p", "minor", text);
}

export function statusCard(plant, heading, ...lines) {
  return element(
    "section",
    `card ${plant.status}`,
    element(
      "div",
      "top",
      heading,
      element("span", "status live", statusText(plant)),
      element("span", "status-old", "? Unknown now"),
    ),
    troubleLine(plant),
    ...lines,
  );
}

function footLine(plant) {
  const silence = plant.seconds_since_record;
  return element(
    "p",
    "minor",
    plant.time ? dialOf(plant).now(plant.time) : "No step yet",
    silence !== null && element("span", "live", ` · last record ${duration(silence)} ago`),
    plant.simulated && " · SIMULATED model",
  );
}

export function plantCard(plant, heading, extra = () => null, ofEpisode = () => null) {
  const isBlind = plant.status === "not_watched";
  const hasOld = isBlind && (plant.unusual || plant.warnings.length + plant.faults_on.length > 0);
  return statusCard(
    plant,
    heading,
    hasOld && element("p", "minor", "When it was last heard:"),
    plant.warnings.length > 0 &&
      element(
        "ul",
        "",
        plant.warnings.map((each) => warningLine(each, plant, extra)),
      ),
    plant.faults_on.length > 0 &&
      element("p", "on-now", element("strong", "", isBlind ? "■ On: " : "■ On now: "), names(plant.faults_on)),
    plant.unusual && episodeLines(plant, ofEpisode),
    plant.watched &&
      plant.faults_unknown.length > 0 &&
      element("p", "minor", "Not reported: ", names(plant.faults_unknown)),
    !isBlind &&
      plant.unhealthy_inputs > 0 &&
      element("p", "minor", `Inputs that need a look: ${plant.unhealthy_inputs}`),
    muteLine(plant),
    footLine(plant),
  );
}
