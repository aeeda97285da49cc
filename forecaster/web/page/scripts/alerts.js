// The list of alerts, and what each one claimed and what became of it.

import { addressOfThread, addressWith, chosen } from "./address.js";
import { byId, fromTemplate, setAttribute, setLink, setText, setTexts, syncRows, syncSentences } from "./dom.js";
import { counted, date, moment, nameOf, number, percent, roughly, within } from "./words.js";

const OUTCOMES = { open: "Open", came_true: "Came true", missed: "Missed" };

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
      setLink(row.querySelector("a"), addressOfThread(alert.thread_id, alert.alert_id), alert.alert_id === chosen().alert);
      showOutcome(row.querySelector(".badge"), alert);
      setTexts(row, {
        ".name": nameOfRow(alert),
        ".claim": shortClaim(alert),
        ".current": alert.observed === undefined ? "" : `${number(alert.observed)} now`,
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
  const filters = [[null, "All", total], ...Object.keys(OUTCOMES).map((name) => [name, OUTCOMES[name], answer?.tally[name]])];
  syncRows(byId("tally"), total ? filters : [], {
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
  if (alert.new === undefined) return `more than the ${counted(alert.bound, "comment")} expected at most`;
  return `${counted(alert.new, "comment")} in ${roughly(Math.max(alert.as_of - alert.since, 1))}`;
}

function shortClaim(alert) {
  if (alert.kind === "surge") return `Surge: ${burst(alert)}`;
  return `Chance of ${counted(alert.target, "comment")} ${within(alert.within)}: ${percent(alert.probability)}`;
}

function fullClaim(alert) {
  const goal = `${number(alert.target)} ${within(alert.within)}`;
  if (alert.kind === "surge") return `It got ${burst(alert)}, more than its forecast allowed for. To keep going, it had to reach ${goal}.`;
  return `At ${counted(alert.count_then, "comment")}, its chance of reaching ${goal} was ${percent(alert.probability)}.`;
}

function result(alert, present) {
  const { outcome, deadline, target, reached_at: reachedAt } = alert;
  if (alert.observed === undefined) return "";
  const took = reachedAt === null ? null : roughly(reachedAt - alert.as_of);
  if (outcome === "came_true") {
    if (reachedAt === null) return "It got there in time.";
    return reachedAt <= alert.as_of ? "It was there already." : `It got there after ${took}, at ${moment(reachedAt)}.`;
  }
  if (outcome === "open") {
    if (alert.observed >= target) return `It has ${number(alert.observed)} now, and the outcome is about to be settled.`;
    const needs = `It needs ${number(target - alert.observed)} more`;
    if (deadline === null) return `${needs}.`;
    return deadline > present ? `${needs}, with ${roughly(deadline - present)} left.` : `${needs}, and its time is up.`;
  }
  if (deadline === null) return reachedAt === null ? `It fell silent at ${number(alert.observed)}.` : `It fell silent first, and got there after ${took}.`;
  if (reachedAt !== null && reachedAt <= deadline) return "The comments that took it there were delivered too late to count.";
  const had = `It had ${number(alert.count_at_deadline)} at the deadline`;
  return reachedAt === null ? `${had}, and has not got there since.` : `${had}, and got there only after ${took}, at ${moment(reachedAt)}.`;
}
