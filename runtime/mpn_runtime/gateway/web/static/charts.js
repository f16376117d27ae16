// Small SVG charts. Lines stretch to any width; text and signs stand beside them, so they keep their size.

import { element, shape } from "./elements.js";
import { clock, day, dialOf, percent, reading } from "./wording.js";

export const ENDINGS = { confirmed: "✓", lapsed: "✕", unverified: "?" };

function stretched(width, label, ...shapes) {
  return shape(
    "svg",
    { viewBox: `0 -3 ${width} 106`, preserveAspectRatio: "none", role: "img", "aria-label": label },
    ...shapes,
  );
}

// Broken where a value is unknown.
function line(values, heightOf) {
  const moves = values.map((value, i) =>
    value === null ? "" : `${(values[i - 1] ?? null) === null ? "M" : "L"}${i + 0.5} ${100 - heightOf(value)}h.01`,
  );
  return shape("path", { class: "line", d: moves.join("") });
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

export function pastChart(trace, name, boundary, plant) {
  const { probability, on, warnings } = trace.faults[name];
  const width = on.length;
  const marks = ticks(trace, plant);
  const span = dialOf(plant).length(width * trace.seconds_per_point);
  const chart = stretched(
    width,
    `The probability over the last ${span}, and when the fault was on`,
    bands(
      on.map((state, i) => state === null && probability[i] === null),
      "unknown",
    ),
    bands(on, "was-on"),
    bands(on, "was-on-foot", 90),
    shape("path", { class: "rule", d: marks.map(([i]) => `M${i} 0v100`).join("") }),
    boundary && boundary < 1 && shape("path", { class: "boundary", d: `M0 ${100 - 100 * boundary}h${width}` }),
    line(probability, (value) => 100 * value),
  );
  const labelled = marks.filter(([i]) => i > 0.06 * width && i < 0.94 * width);
  return element(
    "figure",
    "past",
    element(
      "div",
      "marks endings",
      warnings.map(({ at, state }) => placed(state, (at + 0.5) / width, ENDINGS[state])),
    ),
    chart,
    element(
      "div",
      "marks minor",
      labelled.map(([i, text]) => placed("", i / width, text)),
    ),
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

export function inputChart(input, plant) {
  const values = input.recent.map(([, value]) => value);
  const known = values.filter((value) => value !== null);
  if (!known.length) return null;
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const span = dialOf(plant).length(values.length * plant.step_seconds);
  const extent = typeof input.value === "number" ? `, ${reading(low)} to ${reading(high)}` : "";
  return element(
    "figure",
    "input",
    element("figcaption", "", element("bdi", "", input.name), " ", element("strong", "", reading(input.value))),
    stretched(
      values.length,
      `Its last ${span}`,
      line(values, (value) => (high > low ? (100 * (value - low)) / (high - low) : 50)),
    ),
    element("div", "minor", span + extent),
  );
}
