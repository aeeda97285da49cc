// The list of threads that are expected to grow most.

import { addressOfThread } from "./address.js";
import { byId, fromTemplate, setLink, setText, setTexts, syncRows } from "./dom.js";
import { after, nameOf, next, number, range, roughly, signalTotals } from "./words.js";

const NO_BREAK = "\u00a0";

export function showRising(answer, shownThread) {
  const threads = answer?.threads ?? [];
  syncRows(byId("threads"), threads, {
    key: (thread) => thread.thread_id,
    make: fromTemplate("thread-row"),
    fill: (row, thread) => fill(row, thread, thread.thread_id === shownThread),
  });
  byId("no-threads").hidden = !answer || threads.length > 0;
  setText(byId("no-threads"), answer?.section ? "No thread is active in this section." : "No thread is active.");
  const when = answer && after(answer.horizon.seconds).replace(/(\d) /, `$1${NO_BREAK}`);
  setText(byId("rising-column"), when ? `New ${when}` : "");
  setText(byId("rising-note"), threads.length ? note(answer) : "");
}

function fill(row, thread, isShown) {
  const { observed, age, horizons: [outlook] } = thread.forecast;
  const toCome = (total) => (total === null ? null : total - observed);
  setLink(row.querySelector("a"), addressOfThread(thread.thread_id), isShown);
  setTexts(row, {
    ".name": nameOf(thread),
    ".chip": thread.section,
    ".facts": [`${roughly(age)} old`, ...signalTotals(thread.signals)].join(" · "),
    ".count": number(observed),
    ".mean": outlook.mean === null ? "no limit" : `+${number(toCome(outlook.mean))}`,
    ".range": range(...outlook.intervals["0.8"].map(toCome)),
  });
}

function note({ horizon, by }) {
  const figures =
    `The blue figure is the average number of new comments ${next(horizon.seconds)}. ` +
    "The range below it has 8 chances in 10 of holding the real number.";
  if (by === "mean") return figures;
  const order =
    by === "relative"
      ? "that average, set against a large thread of their own section"
      : `the number that they pass with a chance of ${number(100 * (1 - by))}%`;
  return `${figures} Threads are ordered by ${order}.`;
}
