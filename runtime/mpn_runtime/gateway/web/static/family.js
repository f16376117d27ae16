// A family: its card among the plants, and its page, which lists the machines worst first.
import { element, foldedUntilSeen, link, named, table } from "./elements.js";
import { againstExpected, lackingText, limitLine, STATUSES, statusCard, troubleText, warmUpText } from "./cards.js";
import { modelSection } from "./plant.js";
import { wordsOf } from "./titles.js";
import { dialOf, percent } from "./wording.js";

const SHOWN_WARNINGS = 3;
const SHOWN_ROWS = 20;
const GROUPS = {
  warning: "with a warning",
  fault_on: "with a fault on",
  unusual: "behaving unusually",
  not_watched: "not watched",
  degraded: "without an input that the model relies on",
  not_delivering: "whose warnings are not delivered",
  cannot_warn: "for which the model cannot warn",
  ok: "without a warning",
  warming_up: "warming up or not heard yet",
  recording: "only recorded",
};

function groupText(status, plant) {
  return status === "ok" && !plant.raises_warnings ? "with nothing unusual" : GROUPS[status];
}

export function familyCard(plant, heading) {
  const counts = Object.keys(GROUPS).filter((status) => plant.machine_counts[status]);
  const rest = plant.warnings.length - SHOWN_WARNINGS;
  const warningLine = ({ machine, fault, deadline, time }) =>
    element(
      "li",
      "warning",
      element("strong", "", link({ plant: plant.name, machine }, named(machine)), ": ", named(wordsOf(plant).fault(fault))),
      ` may begin by ${dialOf(plant).moment(deadline, time)}`,
    );
  return statusCard(
    plant,
    heading,
    plant.warnings.length > 0 && element("ul", "", plant.warnings.slice(0, SHOWN_WARNINGS).map(warningLine)),
    rest > 0 && element("p", "minor", `and ${rest} more`),
    element(
      "p",
      "",
      counts.length
        ? `Machines: ${counts.map((status) => `${plant.machine_counts[status]} ${groupText(status, plant)}`).join(", ")}.`
        : "No machine has been heard from yet.",
    ),
    limitLine(plant),
    plant.simulated && element("p", "minor", "SIMULATED model"),
  );
}

function remark(machine, plant) {
  const [[first], words] = [machine.warnings, wordsOf(plant)];
  if (machine.status === "not_watched") return element("span", "trouble", troubleText(machine).replace("plant", "machine"));
  if (first) return [named(words.fault(first.fault)), ` by ${dialOf(plant).moment(first.deadline, machine.time)}`];
  if (machine.faults_on.length) return [named(machine.faults_on.map(words.fault).join(", ")), " is on"];
  if (machine.status === "degraded") return lackingText(machine.lacking, words, 2);
  if (machine.status === "warming_up") return machine.heard && machine.warm_up ? warmUpText(machine) : "not heard yet";
  if (machine.unusual) return againstExpected(machine.unusual.channels.slice(0, 1), words);
  return machine.likeliest_fault === null ? "" : named(words.fault(machine.likeliest_fault));
}

function group(status, machines, plant, showsAll) {
  const rows = machines.map((machine) => [
    link({ plant: plant.name, machine: machine.name }, named(machine.name), " ›"),
    ...(plant.knows_faults ? [machine.chance === null ? "–" : percent(machine.chance)] : []),
    remark(machine, plant),
  ]);
  const within = dialOf(plant).length(plant.horizon * plant.step_seconds);
  const last = ["not_watched", "unusual", "degraded", "warming_up"].includes(status) ? "Why" : plant.knows_faults ? "Which" : "";
  const headings = ["Machine", ...(plant.knows_faults ? [`Fault within ${within}`] : []), last];
  const shown = showsAll ? rows.length : SHOWN_ROWS;
  const more =
    rows.length > shown &&
    foldedUntilSeen(`more-${status}`, `${rows.length - shown} more`, () => [table(headings, rows.slice(shown))]);
  return element(
    "section",
    "card machines",
    element("h2", "", `${STATUSES[status][0]} ${rows.length} ${groupText(status, plant)}`),
    table(headings, rows.slice(0, shown)),
    more,
  );
}

export function familyPage(plant, sought) {
  const found = plant.machines.filter((machine) => machine.name.toLowerCase().includes(sought.toLowerCase()));
  const groups = Object.keys(GROUPS)
    .map((status) => [status, found.filter((machine) => machine.status === status)])
    .filter(([, machines]) => machines.length)
    .map(([status, machines]) => group(status, machines, plant, found.length <= 2 * SHOWN_ROWS));
  const nothing = sought && !found.length && element("p", "", "No machine has that in its name.");
  return [
    familyCard(plant, element("h1", "", named(plant.name))),
    element("div", "column", nothing, groups, plant.model && modelSection(plant)),
  ];
}
