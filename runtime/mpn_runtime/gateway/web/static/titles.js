// The crew's own words for faults and channels, where the configuration gives them.

import { element, named } from "./elements.js";

const RECENT = "recent ";

export function wordsOf({ titles }) {
  // A fault may be called "constructor".
  const entry = (kind, name) => (Object.hasOwn(titles[kind], name) ? titles[kind][name] : {});
  const fault = (name) => entry("faults", name).title || name;
  const channel = (name) => entry("channels", name).title || name;
  return {
    fault,
    channel,
    driver: (name) => entry("channels", name).title || (name.startsWith(RECENT) ? RECENT + fault(name.slice(RECENT.length)) : name),
    action: (name) => entry("faults", name).action,
    amount: (name, text) => `${text} ${entry("channels", name).unit ?? ""}`.trimEnd(),
  };
}

// With the name that the control system has for it, which is what one looks for there.
export function titled(title, name) {
  return [named(title), title !== name && element("span", "minor tag", " ", named(name))];
}
