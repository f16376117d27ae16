// Times are shown as the plant's clock has them, never converted to the phone's zone.

export function duration(seconds) {
  if (seconds >= 2 * 86400) return `${Math.round(seconds / 86400)} days`;
  if (seconds < 90) return `${Number(seconds.toPrecision(2))} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

export function day(time) {
  return new Date(`${time.slice(0, 10)}T12:00`).toLocaleDateString("en-GB", { day: "numeric", month: "short" });
}

export function clock(time) {
  return time.slice(11, time.slice(17, 19) === "00" ? 16 : 19);
}

// The day is left out where it is that of `now`.
export function moment(time, now = "") {
  return time.slice(0, 10) === now.slice(0, 10) ? clock(time) : `${day(time)} ${clock(time)}`;
}

// How a plant's times are written: by the calendar, or as a count such as cycles.
export function dialOf({ time_unit: unit }) {
  if (!unit)
    return { length: duration, moment, now: (time) => `Plant time ${day(time)} ${time.slice(0, 4)} ${clock(time)}` };
  const length = (count) => `${count} ${unit}${count === 1 ? "" : "s"}`;
  return { length, moment: (time) => `${unit} ${time}`, now: (time) => `At ${unit} ${time}` };
}

export function percent(share) {
  return share < 0.005 ? "under 1%" : `${Math.round(100 * share)}%`;
}

export function reading(value) {
  return typeof value === "number"
    ? String(Math.abs(value) >= 1e5 ? Math.round(value) : Number(value.toPrecision(5)))
    : value;
}

// With as few digits as show how far apart they are.
export function toldApart(one, other) {
  if (typeof one !== "number" || one === other) return [one, other].map(reading);
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(Math.abs(one - other))), 0), 12);
  return [one, other].map((value) => String(Number(value.toFixed(decimals))));
}
