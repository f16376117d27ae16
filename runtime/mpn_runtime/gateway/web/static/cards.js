// The card of a plant or a machine. It stands in the overview, and heads its page.

import { element, named } from "./elements.js";
import { wordsOf } from "./titles.js";
import { dialOf, duration, percent, toldApart } from "./wording.js";

// Each has a sign and words of its own, so colour only repeats them.
export const STATUSES = {
  not_watched: "✕ Not watched",
  warning: "▲ Warning",
  fault_on: "■ Fault on",
  degraded: "◐ Degraded",
  unusual: "◆ Unusual",
  not_delivering: "✕ Not delivering",
  cannot_warn: "○ Cannot warn",
  warming_up: "◌ Warming up",
  recording: "● Recording only",
  ok: "✓ No warning",
};

const SHOWN_NAMES = 8;
const TROUBLES = {
  "source lost": "The connection to the plant is lost",
  "source silent": "The plant has stopped sending",
  stale: "The readings are too old to predict from",
  "no sensor readings": "No sensor gives a reading",
};

function names(list) {
  return list.flatMap((name, i) => (i ? [", ", named(name)] : [named(name)]));
}

function firstNames(list) {
  const rest = list.length - SHOWN_NAMES;
  return [...names(list.slice(0, SHOWN_NAMES)), rest > 0 && ` and ${rest} more`];
}

export function lackingText(lacking, words, most = SHOWN_NAMES) {
  const parts = lacking
    .slice(0, most)
    .flatMap(({ name, kind, problem }, i) => [
      i > 0 && ", ",
      kind === "fault" && (i ? "the state of " : "The state of "),
      named(words[kind](name)),
      ` is ${problem}`,
    ]);
  return [...parts, lacking.length > most && `, and ${lacking.length - most} more`];
}

// Counts are numbers, and times of one plant sort as text.
function hasPassed(time, plant) {
  return plant.time_unit ? Number(time) <= Number(plant.time) : time <= plant.time;
}

function warningLine(warning, plant, extra) {
  const [dial, words] = [dialOf(plant), wordsOf(plant)];
  const at = (time) => dial.moment(time, plant.time);
  const left = plant.watched && element("span", "live", ` (within ${dial.length(warning.seconds_left)})`);
  const expected = hasPassed(warning.expected_start, plant) ? "any time now" : `around ${at(warning.expected_start)}`;
  return element(
    "li",
    "warning",
    element("strong", "", named(words.fault(warning.fault)), ` may begin by ${at(warning.deadline)}`),
    left,
    element(
      "div",
      "minor",
      `${percent(warning.probability)} likely, expected ${expected}.`,
      warning.drivers.length > 0 && [" Driven by: ", ...names(warning.drivers.map(words.driver))],
    ),
    words.action(warning.fault) && element("p", "action", named(words.action(warning.fault))),
    extra(warning),
  );
}

export function againstExpected(channels, words) {
  return channels.flatMap(({ name, value, expected }, i) => {
    const [read, usual] = toldApart(value, expected).map((text) => words.amount(name, text));
    return [i ? "; " : "", named(words.channel(name)), " ", named(read), ", expected ", named(usual)];
  });
}

function episodeLines(plant, extra) {
  const { since, channels, advice } = plant.unusual;
  return element(
    "div",
    "episode",
    element("strong", "", `◆ Behaving unusually since ${dialOf(plant).moment(since, plant.time ?? "")}`),
    channels.length > 0 && element("div", "", "At its start: ", againstExpected(channels, wordsOf(plant)), "."),
    extra(plant),
    advice && element("p", "minor", advice),
  );
}

export function troubleText({ trouble, time, heard }) {
  if (trouble === "source silent" && !time && !heard) return "Nothing usable has ever come from the plant";
  return (TROUBLES[trouble] ?? trouble[0].toUpperCase() + trouble.slice(1)).replace(/\.$/, "");
}

function troubleLine(plant) {
  if (!plant.trouble || plant.trouble.startsWith("degraded")) return null;
  const effect =
    plant.status === "not_watched" ? "No new warning will come" : "Warnings are not being delivered";
  return element("p", "trouble", `${troubleText(plant)}. ${effect}.`);
}

function lackingLine(plant) {
  const risk = plant.raises_warnings ? "miss faults or warn falsely" : "miss a change";
  const effect = `. The model relies on that, so it may ${risk}.`;
  return plant.lacking.length > 0 && element("p", "trouble", lackingText(plant.lacking, wordsOf(plant)), effect);
}

function statusText(plant) {
  if (plant.status === "warming_up" && !plant.heard)
    return plant.time || plant.watched ? "◌ Not heard since the restart" : "◌ Never heard from";
  return plant.status === "ok" && !plant.raises_warnings ? "✓ Nothing unusual" : STATUSES[plant.status];
}

export function warmUpText({ warm_up: { steps, of, seconds_left }, ...plant }) {
  return `${steps} of ${of} steps; about ${dialOf(plant).length(seconds_left)} to go`;
}

function warmUpLine(plant) {
  if (!plant.warm_up || plant.status === "not_watched") return null;
  const bar = Object.assign(element("progress"), { max: plant.warm_up.of, value: plant.warm_up.steps });
  return element("p", "", bar, ` ${warmUpText(plant)}.`);
}

// What the model cannot do, or has not shown that it can.
export function limitLine(plant) {
  if (!plant.watched && plant.status !== "cannot_warn") return null;
  if (!plant.raises_warnings) {
    const knows = plant.knows_faults ? "" : " knows no faults, and";
    return element("p", "minor", `This model${knows} raises no warnings.`);
  }
  const doubt = plant.passed_test === null ? "is untested" : "was not shown to beat a simple rule in its test";
  return !plant.passed_test && element("p", "minor", `This model ${doubt}.`);
}

export function statusCard(plant, heading, ...lines) {
  return element(
    "section",
    // A model that knows faults and cannot warn of them is not green.
    `card ${plant.status}${plant.knows_faults && !plant.raises_warnings ? " mute" : ""}`,
    element(
      "div",
      "top",
      heading,
      element("span", "status live", statusText(plant)),
      element("span", "status-old", "? Unknown now"),
    ),
    troubleLine(plant),
    lackingLine(plant),
    warmUpLine(plant),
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
  const { fault } = wordsOf(plant);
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
      element("p", "on-now", element("strong", "", isBlind ? "■ On: " : "■ On now: "), names(plant.faults_on.map(fault))),
    plant.unusual && episodeLines(plant, ofEpisode),
    plant.watched &&
      plant.faults_unknown.length > 0 &&
      element("p", "minor", "Not reported: ", firstNames(plant.faults_unknown.map(fault))),
    !isBlind &&
      plant.unhealthy_inputs > 0 &&
      element("p", "minor", `Inputs that need a look: ${plant.unhealthy_inputs}`),
    limitLine(plant),
    footLine(plant),
  );
}
