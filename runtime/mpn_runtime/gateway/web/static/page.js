// Keeps the page current, and says so when it is not.

import { element } from "./elements.js";
import { familyPage } from "./family.js";
import { overview } from "./overview.js";
import { plantPage } from "./plant.js";
import { duration } from "./wording.js";

const REFRESH_MS = 2000;
const OLD_AFTER_MS = 8000;
const main = document.querySelector("main");
const finder = document.getElementById("find");
const lost = document.getElementById("lost");
const updated = document.getElementById("updated");

let heardAt = null;
let failure = "";
let title = "mpn-edge";
let shown = "";
let round = 0;

function inAddress(key) {
  return new URLSearchParams(location.hash.slice(1)).get(key);
}

// Runs on its own timer: a request that hangs, or a phone that slept, must not leave old data looking fresh.
function showFreshness() {
  const age = heardAt === null ? 0 : Math.abs(Date.now() - heardAt);
  const isLost = Boolean(failure) || age > OLD_AFTER_MS;
  document.body.classList.toggle("old", isLost);
  document.title = isLost ? "NO CONNECTION · mpn-edge" : title;
  lost.hidden = !isLost;
  const clock = heardAt === null ? "" : new Date(heardAt).toLocaleTimeString();
  const since = clock && ` What you see is from ${clock}, and may be wrong by now.`;
  const notice = `Lost the gateway: ${failure || "it does not answer"}.${since} Trying again…`;
  if (lost.textContent !== notice) lost.textContent = notice;
  if (clock) updated.textContent = isLost ? `${duration(Math.round(age / 1000))} old` : `Updated ${clock}`;
}

function show(text, name) {
  const view = JSON.parse(text);
  const plants = view.plants ?? [view];
  const count = plants.reduce((sum, plant) => sum + plant.warnings.length, 0);
  title = `${count ? `(${count}) ` : ""}${name ?? "All plants"} · mpn-edge`;
  finder.hidden = !view.machines;
  if (text === shown) return;
  const open = [...main.querySelectorAll("details[open]")].map((each) => each.id);
  const focused = [...main.querySelectorAll("a, summary")].indexOf(document.activeElement);
  const page = name === null ? overview : view.machines ? familyPage : plantPage;
  main.replaceChildren(...page(view, finder.value.trim()));
  for (const id of open) document.getElementById(id)?.setAttribute("open", "");
  main.querySelectorAll("a, summary")[focused]?.focus({ preventScroll: true });
  shown = text;
}

async function refresh() {
  const own = ++round;
  const [name, machine] = [inAddress("plant"), inAddress("machine")];
  const levels = name === null ? [] : machine === null ? [name] : [name, "machines", machine];
  const route = ["api/v1/plants", ...levels.map(encodeURIComponent)].join("/");
  const address = new URL(route, location.origin + location.pathname);
  const askedAt = Date.now();
  try {
    const response = await fetch(address, { cache: "no-store", signal: AbortSignal.timeout(OLD_AFTER_MS) });
    const text = await response.text();
    if (own !== round) return;
    if (response.ok) show(text, machine ?? name);
    else if (response.status === 404) main.replaceChildren(element("p", "", (shown = text)));
    failure = response.ok || response.status === 404 ? "" : `it answers with error ${response.status}`;
    if (!failure) heardAt = askedAt;
  } catch {
    if (own !== round) return;
    failure = "it does not answer";
  }
  showFreshness();
  setTimeout(() => own === round && refresh(), REFRESH_MS);
}

function refreshNow() {
  showFreshness();
  refresh();
}

addEventListener("hashchange", () => {
  main.replaceChildren();
  shown = finder.value = "";
  finder.hidden = true;
  refreshNow();
});
finder.addEventListener("input", () => {
  const text = shown;
  shown = "";
  if (text.startsWith("{")) show(text, inAddress("plant"));
});
document.addEventListener("visibilitychange", () => document.hidden || refreshNow());
setInterval(showFreshness, 1000);
refreshNow();
