// How fresh the numbers are. The page says "Live" only while the server keeps saying so.

import { byId, setAttribute, setText } from "./dom.js";
import { get } from "./requests.js";
import { moment, roughly, sentence } from "./words.js";

const EVERY = 1500; // milliseconds
const PATIENCE = 4000;
const UNREACHABLE = "unreachable";
const LABELS = {
  live: "Live",
  catching_up: "Catching up",
  feed_silent: "Feed silent",
  not_ready: "Not ready",
  [UNREACHABLE]: "Not responding",
};

let lastAnswer = null;
let answeredAt = 0; // by the browser's clock, in milliseconds
let catchUpBegan = null; // the first answer since the server fell behind

/** Calls `onReturn` when the server answers again after a time without it. */
export async function watchStatus(onReturn) {
  let wasUnreachable = false;
  for (;;) {
    try {
      lastAnswer = await get("status", {}, { patience: PATIENCE });
      answeredAt = Date.now();
      show(lastAnswer);
      if (wasUnreachable) onReturn();
      wasUnreachable = false;
    } catch (error) {
      wasUnreachable = true;
      const now = lastAnswer && lastAnswer.now + (Date.now() - answeredAt) / 1000;
      show({ newest_event_ts: null, ...lastAnswer, now, state: UNREACHABLE, reason: error.message });
    }
    await new Promise((resolve) => setTimeout(resolve, EVERY));
  }
}

function show(status) {
  const { state, newest_event_ts: newest, now } = status;
  const isWaiting = state === "feed_silent" && newest === null;
  const label = isWaiting ? "Waiting for events" : (LABELS[state] ?? state);
  document.body.dataset.state = state;
  document.body.classList.toggle("stale", state !== "live");
  document.title = state === "live" ? "forecaster" : `${label} · forecaster`;
  setText(byId("state"), label);
  const ago = now - newest < 2 ? "just now" : `${roughly(now - newest)} ago`;
  setText(byId("newest"), newest === null ? "" : `newest event ${ago}`);
  setAttribute(byId("newest"), "title", newest === null ? null : moment(newest));

  const progress = progressOf(status);
  byId("banner").hidden = state === "live";
  setText(byId("banner-headline"), headline(status));
  setText(byId("banner-text"), [sentence(status.reason), progress?.text].filter(Boolean).join(" "));
  byId("progress").hidden = !progress;
  setAttribute(byId("progress"), "value", progress?.share ?? null);
}

function headline({ state, newest_event_ts: newest, reached }) {
  if (state === UNREACHABLE && lastAnswer) return `These numbers stopped updating at ${moment(lastAnswer.now)}.`;
  if (state === "catching_up" && reached !== null) return `These numbers are from ${moment(reached)}.`;
  return newest === null ? "There is nothing to show yet." : `Nothing after ${moment(newest)} is counted.`;
}

/** The share that is done, if that is known, and a sentence. Null if nothing is under way. */
function progressOf(status) {
  if (status.state !== "catching_up" || status.reached === null) {
    if (status.state === "live") catchUpBegan = null;
    const counts = status.state === "not_ready" && status.reason.match(/([\d,]+) of ([\d,]+)$/);
    if (!counts) return status.state === "catching_up" ? {} : null;
    const [done, total] = counts.slice(1).map((digits) => Number(digits.replaceAll(",", "")));
    return { share: done / total };
  }
  const behind = status.now - status.reached;
  if (!catchUpBegan || status.reached < catchUpBegan.reached) catchUpBegan = status;
  const gained = catchUpBegan.now - catchUpBegan.reached - behind;
  if (gained <= 0) return { text: `It is ${roughly(behind)} behind.` };
  const secondsLeft = (behind * (status.now - catchUpBegan.now)) / gained;
  const text = `It should be live in about ${roughly(Math.max(secondsLeft, 5))}.`;
  return { share: gained / (gained + behind), text };
}
