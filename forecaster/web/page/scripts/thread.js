// One thread: where it stands, what to expect, and why.

import { choose, chosen } from "./address.js";
import { showAlertRows, showStory } from "./alerts.js";
import { showChart } from "./chart.js";
import { byId, fromTemplate, setAttribute, setText, setTexts, syncRows } from "./dom.js";
import {
  after, capitalised, counted, moment, nameOf, next, number, percent, range, signalTotals, within,
} from "./words.js";

const SLIGHT = 0.01; // a factor that is closer to 1 than this is not worth a line
const LEAST_AMOUNT = 0.01; // of comments; an old thread's can have a dozen zeros
const LARGEST_FACTOR = 1000; // that is written out, and likewise its inverse
const LARGEST_LEVER = Math.log(20); // the factor that fills its half of the bar

/** `shownThread` gives the id on show, which the address lacks while the page follows the list's leader. */
export function listenToThread(shownThread) {
  const chooseSize = (event) => {
    event.preventDefault();
    if (byId("size").reportValidity()) choose({ thread: shownThread(), size: byId("size").valueAsNumber });
  };
  byId("odds").addEventListener("submit", chooseSize);
  byId("size").addEventListener("change", chooseSize);
}

export function showThread(thread) {
  const alerts = thread?.alerts ?? [];
  const alert = alerts.find((one) => one.alert_id === chosen().alert);
  showHeading(thread, alert);
  showStory(alert, thread?.forecast?.as_of);
  byId("own-alerts").hidden = alerts.length === 0;
  showAlertRows(byId("own-alert-rows"), alerts, () => "");
  byId("forecast").hidden = !thread?.forecast;
  if (!thread?.forecast) return;
  showOutlook(thread);
  showStanding(thread);
  showChance(thread);
  showFactors(thread);
  showChart(thread, alert);
}

function showHeading(thread, alert) {
  const isKnown = Boolean(thread?.forecast);
  const hasLostAlert = isKnown && chosen().alert && !alert && thread.thread_id === chosen().thread;
  setText(byId("title"), thread ? nameOf(thread) : chosen().thread ? `Thread ${chosen().thread}` : "No thread yet");
  byId("byline").hidden = !isKnown;
  byId("no-thread").hidden = !thread || (isKnown && !hasLostAlert);
  const missing = isKnown ? "The alert in this address is" : "There is no such thread, or it is";
  setText(byId("no-thread"), `${missing} no longer kept.`);
  if (!isKnown) return;
  setTexts(byId("byline"), {
    "#thread-section": thread.section,
    "#posted": `${thread.forecast.origin === "post" ? "Posted" : "First seen"} ${moment(thread.start)}`,
    "#thread-id": thread.thread_id,
  });
  const isWebLink = /^https?:\/\//i.test(thread.link ?? "");
  byId("outward").hidden = !isWebLink;
  setAttribute(byId("outward"), "href", isWebLink ? thread.link : null);
}

function showOutlook({ forecast, horizon, signals }) {
  const outlook = forecast.horizons.at(-1);
  const likely = range(...outlook.intervals["0.8"]);
  const lastRead = forecast.observed_at ? [`read at ${moment(forecast.observed_at)}`] : [];
  setTexts(byId("forecast"), {
    "#so-far": number(forecast.observed),
    "#signals": [...signalTotals(signals), ...lastRead].join(" · "),
    "#median-label": capitalised(after(horizon.seconds)),
    "#median": number(outlook.median),
    "#range": `likely ${likely}`,
    "#summary": summary(forecast, horizon, outlook),
    "#average": forecast.closed ? "" : averageAgainstBestGuess(forecast.observed, outlook),
  });
}

function summary(forecast, horizon, outlook) {
  const soFar = counted(forecast.observed, "comment");
  if (forecast.closed) return `Closed, with ${soFar}.`;
  const when = capitalised(after(horizon.seconds));
  if (outlook.median === null) return `${soFar} so far. ${when}, the model sees no limit to its growth.`;
  const [low, high] = outlook.intervals["0.8"];
  if (high === forecast.observed) return `${soFar} so far. It will probably get no more ${next(horizon.seconds)}.`;
  const guess = `${when} the best guess is ${number(outlook.median)}`;
  return `${soFar} so far. ${guess}, with 8 chances in 10 of ${range(low, high)}.`;
}

/** The list gives the mean, and the summary the median. */
function averageAgainstBestGuess(observed, { mean, median }) {
  if (mean === null || median === null) return "";
  const [average, guess] = [number(mean - observed), number(median - observed)];
  if (average === guess) return "";
  let reason = "it need not be a whole number";
  if (mean > median) reason = "the few threads that take off pull it up";
  if (mean <= median - 1) reason = "the threads that stop short pull it down";
  return (
    `That is ${guess} more, while the list says +${average}. A best guess is the middle outcome. ` +
    `The list has the average, and ${reason}.`
  );
}

function showStanding({ forecast: { observed }, explanation: { percentile, usual_count: usual } }) {
  const topShare = Math.max(Math.ceil(100 * (1 - percentile)), 1);
  let standing = observed < usual.low ? "Quiet" : "Usual";
  if (observed > usual.median && percentile >= 0.75) standing = `Top ${topShare}%`;
  setText(byId("standing"), standing);
  setText(byId("usual"), `usually ${range(usual.low, usual.high)}`);
}

function showChance({ size, chance, horizon, forecast }) {
  const field = byId("size");
  const isBeingTyped = field === document.activeElement && field.value !== field.dataset.shown;
  if (!isBeingTyped && field.value !== String(size)) field.value = size;
  field.dataset.shown = size;
  setText(byId("odds-when"), `${size === 1 ? "comment" : "comments"} ${within(horizon.seconds)}`);
  const openChance = forecast.closed ? "none" : percent(chance);
  setText(byId("chance"), forecast.observed >= size ? "reached" : openChance);
}

/** A small one keeps two digits, so that the factors can be seen to multiply to the forecast. */
function amount(comments) {
  if (comments === null) return "no limit";
  if (comments < LEAST_AMOUNT) return comments ? `under ${LEAST_AMOUNT}` : "none";
  return `+${comments < 1 ? comments.toLocaleString("en", { maximumSignificantDigits: 2 }) : number(comments)}`;
}

function showFactors({ explanation, horizon }) {
  const steps = [
    { key: "usual", cause: "A typical thread of this age gets", effect: amount(explanation.usual_new) },
    ...explanation.factors.filter(({ factor }) => factor !== null && Math.abs(factor - 1) >= SLIGHT).map(stepOf),
    { key: "total", cause: `So on average, ${next(horizon.seconds)}`, effect: amount(explanation.expected_new) },
  ];
  syncRows(byId("factors"), steps, {
    key: (step) => step.key,
    make: fromTemplate("factor-row"),
    fill(row, { cause, effect, factor }) {
      setTexts(row, { ".cause": cause, ".effect": effect });
      setAttribute(row, "data-way", factor === undefined ? null : factor > 1 ? "up" : "down");
      row.style.setProperty("--reach", Math.min(Math.abs(Math.log(factor ?? 1)) / LARGEST_LEVER, 1));
    },
  });
}

function stepOf({ kind, name, factor }) {
  const causes = {
    time: "The time it was posted",
    comments: "Its comments so far",
    silence: "The time since its last comment",
    closed: "It is closed",
  };
  const cause = causes[kind] ?? `Its ${name.replaceAll("_", " ")}`;
  return { key: `${kind} ${name}`, cause, factor, effect: `× ${multiple(factor)}` };
}

function multiple(factor) {
  if (factor > LARGEST_FACTOR) return `over ${number(LARGEST_FACTOR)}`;
  if (factor > 0 && factor < 1 / LARGEST_FACTOR) return "almost 0";
  return factor.toLocaleString("en", { maximumSignificantDigits: factor < 1 || (factor >= 2 && factor < 10) ? 2 : 3 });
}
