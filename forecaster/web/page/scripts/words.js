// Numbers, times and chances as people say them. Times are Unix seconds, and are shown in the reader's own zone.

export const MINUTE = 60;
export const HOUR = 3600;
export const DAY = 86400;
const UNITS = [[365 * DAY, "year"], [DAY, "day"], [HOUR, "hour"], [MINUTE, "minute"], [1, "second"]];

/** The server gives null for a number that has no bound. */
export function number(value) {
  if (value === null) return "no limit";
  return value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 10 ? 1 : 0 });
}

export function counted(value, noun) {
  return `${number(value)} ${noun}${number(value) === "1" ? "" : "s"}`;
}

/** Signals are named by the site, mostly in the plural: "48 votes", "1 vote", but "score 48". */
export function signalTotals(signals) {
  return Object.entries(signals).map(([name, total]) => {
    const isPlural = /[^s]s$/.test(name);
    if (!isPlural) return `${name} ${number(total)}`;
    return `${number(total)} ${total === 1 ? name.replace(/ies$/, "y").replace(/s$/, "") : name}`;
  });
}

/** Rounded, for a time that has passed: "3 hours". */
export function roughly(seconds) {
  const [size, unit] = UNITS.find(([size]) => seconds >= 2 * size || seconds === size) ?? UNITS.at(-1);
  return counted(Math.round(Math.max(seconds, 0) / size), unit);
}

/** Not rounded, for a horizon or a rule's window: "90 minutes". */
export function exactly(seconds) {
  if (seconds === DAY) return "24 hours";
  const [size, unit] = UNITS.find(([size]) => seconds % size === 0) ?? UNITS.at(-1);
  return counted(seconds / size, unit);
}

/** A horizon of null is the thread's whole life. */
export const after = (seconds) => (seconds === null ? "in the end" : `in ${exactly(seconds)}`);
export const within = (seconds) => (seconds === null ? "in the end" : `within ${exactly(seconds)}`);
export const withoutOne = (seconds) => exactly(seconds).replace(/^1 /, ""); // "the next hour"
export const next = (seconds) => (seconds === null ? "from now on" : `in the next ${withoutOne(seconds)}`);

export function range(low, high) {
  if (low === null) return "no limit";
  if (high === null) return `${number(low)} or more`;
  return low === high ? number(low) : `${number(low)} to ${number(high)}`;
}

/** A forecast is never certain, so it is not rounded to 0% or 100%. */
export function percent(chance) {
  if (chance < 0.01) return "under 1%";
  return chance > 0.99 ? "over 99%" : `${Math.round(100 * chance)}%`;
}

const dateOf = (time) => new Date(1000 * time);
export const clock = (time) => dateOf(time).toLocaleTimeString("en-GB", { hour: "2-digit", minute: "2-digit" });
export const day = (time) => dateOf(time).toLocaleDateString("en-GB", { day: "numeric", month: "short" });

export function date(time) {
  const year = dateOf(time).getFullYear();
  return year === new Date().getFullYear() ? day(time) : `${day(time)} ${year}`;
}

export function moment(time) {
  const isToday = dateOf(time).toDateString() === new Date().toDateString();
  return isToday ? `${clock(time)} today` : `${date(time)}, ${clock(time)}`;
}

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const sentence = (text) => capitalised(text).replace(/\.?$/, ".");
export const nameOf = (thread) => thread.title ?? `Thread ${thread.thread_id}`;
