// The list of alerts, and what each one claimed and what became of it.

import { addressOfThread, addressWith, chosen } from "./address.js";
import { byId, fromTemplate, setAttribute, setLink, setText, setTexts, syncRows, syncSentences } from "./dom.js";
import { counted, date, moment, nameOf, number, percent, roughly, within } from "./words.js";

const OUTCOMES = { open: "Open", came_true: "Came true", missed: "Missed" };
const BUILT_IN_RULES = ["top", "surge"]; // their names add nothing to what a row says

export function showAlerts(answer) {
  showAlertRows(byId("alert-rows"), answer?.alerts ?? [], nameOf);
  byId("no-alerts").hidden = !answer || answer.alerts.length > 0;
  byId("pager").hidden = !answer || answer.pages === 1;
  showTally(answer);
  if (!answer) return;
  const { page, pages, rules } = answer;
  setText(byId("no-alerts"), whyNone(answer));
  setText(byId("alerts-since"), answer.since === null ? "" : `since ${date(answer.since)}`);
  setText(byId("page"), `${page} of ${number(pages)}`);
  setLink(byId("newer"), page > 1 ? addressWith({ page: page - 1 }) : null);
  setLink(byId("older"), page < pages ? addressWith({ page: page + 1 }) : null);
  byId("rule-list").hidden = rules.length === 0;
  syncSentences(byId("rules"), rules.map((rule) => `“${rule.name}” fires when ${rule.when}.`));
}

export function showAlertRows(list, alerts, nameOfRow) {
  syncRows(list, alerts, {
    key: (alert) => `${alert.alert_id} ${alert.as_of}`,
    make: fromTemplate("alert-row"),
    fill(row, alert) {
      const isOpened = alert.alert_id === chosen().alert;
      setLink(row.querySelector("a"), addressOfThread(alert.thread_id, alert.alert_id), isOpened);
      showOutcome(row.querySelector(".badge"), alert);
      setTexts(row, {
        ".name": nameOfRow(alert),
        ".claim": shortClaim(alert),
        ".current": alert.observed === undefined ? "" : `${number(alert.observed)} now`,
        ".chip": BUILT_IN_RULES.includes(alert.rule) ? "" : alert.rule,
        ".when": moment(alert.as_of),
      });
    },
  });
}

/** The box above the chart, on the alert that was opened. `present` is the site's time. */
export function showStory(alert, present) {
  byId("story").hidden = !alert;
  if (!alert) return;
  showOutcome(byId("story-outcome"), alert);
  setText(byId("story-when"), `Alert “${alert.rule}”, ${moment(alert.as_of)}`);
  setText(byId("story-claim"), fullClaim(alert));
  setText(byId("story-result"), result(alert, present));
}

function showOutcome(badge, { outcome }) {
  setText(badge, OUTCOMES[outcome]);
  setAttribute(badge, "data-tone", outcome);
}

function showTally(answer) {
  const { open = 0, came_true: hits = 0, missed = 0 } = answer?.tally ?? {};
  const total = open + hits + missed;
  const byOutcome = Object.entries(OUTCOMES).map(([outcome, label]) => [outcome, label, answer?.tally[outcome]]);
  syncRows(byId("tally"), total ? [[null, "All", total], ...byOutcome] : [], {
    key: ([outcome]) => outcome,
    make: fromTemplate("tally-item"),
    fill(link, [outcome, label, count]) {
      setLink(link, addressWith({ outcome, page: null }), outcome === answer.outcome);
      setAttribute(link, "data-tone", outcome);
      setTexts(link, { b: number(count), span: label });
    },
  });
  const settled = hits + missed;
  setText(byId("record"), settled ? `${number(hits)} of ${counted(settled, "settled alert")} came true in time.` : "");
}

function whyNone({ rules, outcome, section }) {
  if (outcome) return "No alert has this outcome.";
  if (!rules.length) return "Alerts are off. Start the forecaster with --alerts default to have them.";
  return section ? "No alerts in this section yet." : "No alerts yet.";
}

/** Alerts that an early release raised do not say how many comments came. */
function burst(alert) {
  if (alert.new === undefined) return `past ${counted(alert.bound, "comment")}`;
  return `${counted(alert.new, "comment")} in ${roughly(Math.max(alert.as_of - alert.since, 1))}`;
}

function shortClaim(alert) {
  if (alert.kind === "surge") return `Surge: ${burst(alert)}`;
  return `Chance of ${counted(alert.target, "comment")} ${within(alert.within)}: ${percent(alert.probability)}`;
}

function fullClaim(alert) {
  const goal = `${number(alert.target)} ${within(alert.within)}`;
  if (alert.kind === "surge") {
    return `It got ${burst(alert)}, more than its forecast allowed for. To keep going, it had to reach ${goal}.`;
  }
  const countThen = counted(alert.count_then, "comment");
  return `At ${countThen}, its chance of reaching ${goal} was ${percent(alert.probability)}.`;
}

/** Nothing more can be said once the thread's state has gone. */
function result(alert, present) {
  if (alert.observed === undefined) return "";
  return { came_true: howItCameTrue, open: whatItNeeds, missed: howItMissed }[alert.outcome](alert, present);
}

const arrival = (alert) => `after ${roughly(alert.reached_at - alert.as_of)}, at ${moment(alert.reached_at)}`;

function howItCameTrue(alert) {
  if (alert.reached_at === null) return "It got there in time.";
  return alert.reached_at <= alert.as_of ? "It was there already." : `It got there ${arrival(alert)}.`;
}

function whatItNeeds({ observed, target, deadline }, present) {
  if (observed >= target) return `It has ${number(observed)} now, and the outcome is about to be settled.`;
  const needs = `It needs ${number(target - observed)} more`;
  if (deadline === null) return `${needs}.`;
  return deadline > present ? `${needs}, with ${roughly(deadline - present)} left.` : `${needs}, and its time is up.`;
}

/** An alert with no deadline has missed when its thread falls silent. */
function howItMissed(alert) {
  const { deadline, reached_at: reachedAt } = alert;
  const end = deadline === null ? "It fell silent" : `It had ${number(alert.count_at_deadline)} at the deadline`;
  if (reachedAt === null) return `${end}, and has not got there since.`;
  if (deadline !== null && reachedAt <= deadline) return "Its comments were delivered too late to count.";
  return `${end}, and got there only ${arrival(alert)}.`;
}
