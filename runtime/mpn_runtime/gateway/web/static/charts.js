// Small SVG charts. Lines stretch to any width; text and signs stand beside them, so they keep their size.

import { element, shape } from "./elements.js";
import { wordsOf } from "./titles.js";
import { clock, day, dialOf, percent, reading, toldApart } from "./wording.js";

export const ENDINGS = { confirmed: "✓", lapsed: "✕", unverified: "?" };

function stretched(width, label, ...shapes) {
  return shape(
    "svg",
    { viewBox: `0 -3 ${width} 106`, preserveAspectRatio: "none", role: "img", "aria-label": label },
    ...shapes,
  );
}

// Broken where a value is unknown.
function line(values, heightOf, className = "line") {
  const moves = values.map((value, i) =>
    value === null ? "" : `${(values[i - 1] ?? null) === null ? "M" : "L"}${i + 0.5} ${100 - heightOf(value)}h.01`,
  );
  return shape("path", { class: className, d: moves.join("") });
}

function bands(flags, className, top = 0) {
  return shape("path", {
    class: className,
    d: flags.map((flag, i) => (flag ? `M${i} ${top}h1V103h-1z` : "")).join(""),
  });
}

function placed(className, share, text) {
  const node = element("span", className, text);
  node.style.left = `${100 * share}%`;
  return node;
}

// Midnights over days, else three even marks.
function ticks({ times, seconds_per_point }, plant) {
  const even = [0.2, 0.5, 0.8].map((share) => Math.round(share * times.length));
  if (plant.time_unit) return even.filter((i) => times[i] >= 0).map((i) => [i, times[i]]);
  const midnights = [...times.keys()].filter((i) => i && times[i].slice(0, 10) !== times[i - 1].slice(0, 10));
  if (times.length * seconds_per_point < 2 * 86400) return even.map((i) => [i, clock(times[i])]);
  const every = Math.ceil(midnights.length / 4);
  return midnights.filter((_, n) => n % every === 0).map((i) => [i, day(times[i])]);
}

// `under` is drawn behind the marks of time, and `over` in front of them.
function timeChart(trace, plant, what, endings, under, over) {
  const width = trace.times.length;
  const marks = ticks(trace, plant);
  const span = dialOf(plant).length(width * trace.seconds_per_point);
  const rules = shape("path", { class: "rule", d: marks.map(([i]) => `M${i} 0v100`).join("") });
  const labelled = marks.filter(([i]) => i > 0.06 * width && i < 0.94 * width);
  return element(
    "figure",
    "past",
    element("div", "marks endings", endings),
    stretched(width, `Over the last ${span}: ${what}`, under, rules, over),
    element(
      "div",
      "marks minor",
      labelled.map(([i, text]) => placed("", i / width, text)),
    ),
  );
}

function level(height, trace) {
  return shape("path", { class: "boundary", d: `M0 ${100 - height}h${trace.times.length}` });
}

export function pastChart(trace, name, boundary, plant) {
  const { probability, on, warnings } = trace.faults[name];
  const unknown = on.map((state, i) => state === null && probability[i] === null);
  return timeChart(
    trace,
    plant,
    "the probability, and when the fault was on",
    warnings.map(({ at, state }) => placed(state, (at + 0.5) / on.length, ENDINGS[state])),
    [bands(unknown, "unknown"), bands(on, "was-on"), bands(on, "was-on-foot", 90)],
    [boundary && boundary < 1 && level(100 * boundary, trace), line(probability, (value) => 100 * value)],
  );
}

export function scoreChart(trace, plant) {
  const { score, open } = trace.unusual;
  const top = Math.max(2, ...score);
  const unknown = score.map((value) => value === null);
  return timeChart(
    trace,
    plant,
    "the score, and the episodes of unusual behaviour",
    [],
    [bands(unknown, "unknown"), bands(open, "was-unusual")],
    [level(100 / top, trace), line(score, (value) => (100 * value) / top)],
  );
}

// For a fault that is off, the chance that it has begun by each step; else the steps in which it is expected.
export function aheadChart(fault, span) {
  const heights = fault.begun_by ?? fault.steps;
  const bars = (heights ?? []).map((height, i) => `M${i + 0.1} 100v${-100 * height}h.8V100z`).join("");
  const label = fault.begun_by
    ? `${percent(fault.begun_by.at(-1))} that it begins`
    : "The steps in which it is expected";
  return element(
    "figure",
    "ahead",
    element("div", "marks endings"),
    stretched(
      heights?.length ?? 1,
      label,
      shape("path", { class: heights ? "bars" : "unknown", d: heights ? bars : "M0 0h1v100H0z" }),
    ),
    element("div", "marks minor", placed("", 0.5, `+${span}`)),
  );
}

// The series share one scale. All but the first are dashed.
function recentChart(name, caption, series, hasExtent, plant) {
  const known = series.flat().filter((value) => value !== null);
  if (!known.length) return null;
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const heightOf = (value) => (high > low ? (100 * (value - low)) / (high - low) : 50);
  const span = dialOf(plant).length(series[0].length * plant.step_seconds);
  return element(
    "figure",
    "input",
    element("figcaption", "", element("bdi", "", wordsOf(plant).channel(name)), " ", caption),
    stretched(
      series[0].length,
      `Its last ${span}`,
      series.map((values, i) => line(values, heightOf, i ? "boundary" : "line")),
    ),
    element("div", "minor", span + (hasExtent ? `, ${reading(low)} to ${reading(high)}` : "")),
  );
}

export function inputChart(input, plant) {
  const caption = element("strong", "", wordsOf(plant).amount(input.name, reading(input.value)));
  return recentChart(input.name, caption, [input.recent.map(([, value]) => value)], typeof input.value === "number", plant);
}

export function expectedChart({ name, recent }, plant) {
  const [, value, expected] = recent.at(-1);
  const [read, usual] = value === null || expected === null ? [] : toldApart(value, expected).map((text) => wordsOf(plant).amount(name, text));
  const caption = read && ["now ", element("strong", "", read), `, expected ${usual}`];
  const series = [1, 2].map((column) => recent.map((row) => row[column]));
  return recentChart(name, caption, series, true, plant);
}
