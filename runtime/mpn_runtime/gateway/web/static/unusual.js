// Unusual behaviour on a plant's page: the score's course, the channels behind an open episode, and past episodes.

import { expectedChart, scoreChart } from "./charts.js";
import { element, firstAndRest, legend, section } from "./elements.js";
import { againstExpected } from "./cards.js";
import { wordsOf } from "./titles.js";
import { dialOf } from "./wording.js";

export function episodeCharts(plant) {
  const charts = plant.unusual_channels.map((channel) => expectedChart(channel, plant));
  return charts.length > 0 && [element("div", "drivers", charts), legend({ line: "read", boundary: "expected" })];
}

export function unusualSection(plant) {
  const at = (time) => dialOf(plant).moment(time, plant.time ?? "");
  const rows = plant.episodes
    .filter(({ episode }) => episode !== plant.unusual?.episode)
    .map(({ since, ended, channels }) => [at(since), ended === null ? "–" : at(ended), againstExpected(channels, wordsOf(plant))]);
  const now = plant.unusual_score === null ? "There is no score now" : `The score is ${plant.unusual_score.toFixed(1)}`;
  return section(
    "Unusual behaviour",
    element("p", "", `${now}. Up to 1 is normal.`),
    legend({ line: "score", boundary: "limit of normal", "was-unusual": "episode", unknown: "no data" }),
    plant.traces.map((trace) => scoreChart(trace, plant)),
    rows.length > 0 && firstAndRest("episodes", ["Began", "Ended", "At its start"], rows),
  );
}
