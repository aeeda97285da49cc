// Whether to trust the forecasts, in words, from how the past ones turned out.

import { byId, setAttribute, setText, syncSentences } from "./dom.js";
import { counted, exactly, number, roughly, sentence } from "./words.js";

const PAGE_LEVEL = 0.8; // of the ranges that the page shows
const FEWEST_CHECKS = 50;
const TOLERANCE = 0.05;

export function showTrust({ coverage, horizon, horizons, models }) {
  const checked = nearestCheck(coverage, horizon, horizons);
  const { tone, verdict, advice } = judge(checked, models);
  setText(byId("verdict"), verdict);
  setAttribute(byId("verdict"), "data-tone", tone);
  setText(byId("checks"), [evidence(checked), advice].filter(Boolean).join(" "));
  setText(byId("model"), origin(models));
  setText(byId("learner"), learning(models));
  syncSentences(byId("coverage"), horizons.flatMap((one) => tallyOf(one, coverage)));
  const { incidents = [], warnings = [] } = models.learner ?? {};
  const ended = incidents.filter((incident) => !incident.ongoing).map((incident) => incident.text);
  syncSentences(byId("past"), [...warnings, ...ended.slice(0, 3)].map(sentence));
}

/** At the level nearest the page's. A final size is never checked, so the longest horizon stands in for it. */
function nearestCheck(coverage, chosen, horizons) {
  const horizon = chosen.seconds === null ? horizons.findLast((one) => one.seconds !== null) : chosen;
  const distance = (row) => Math.abs(row.level - PAGE_LEVEL);
  const rows = coverage.filter((row) => row.horizon === horizon?.name);
  const [row] = rows.sort((one, other) => distance(one) - distance(other));
  return { checks: 0, ...row, seconds: horizon?.seconds };
}

function judge({ checks, inside, above, below, level }, { learner }) {
  if (learner?.incidents.some((incident) => incident.ongoing)) {
    return { tone: "missed", verdict: "Not just now", advice: "The site is behaving oddly: see the notice above." };
  }
  if (checks < FEWEST_CHECKS) {
    const advice = `Until there are ${FEWEST_CHECKS} checks, take the numbers as rough.`;
    return { tone: "open", verdict: "Too early to tell", advice };
  }
  const luck = 2 * Math.sqrt((level * (1 - level)) / checks);
  if (inside / checks >= level - Math.max(TOLERANCE, luck)) return { tone: "came_true", verdict: "Yes, so far" };
  let advice = "Allow for more surprises than the ranges suggest.";
  if (above > 2 * below) advice = "Threads have mostly grown more than forecast.";
  if (below > 2 * above) advice = "Threads have mostly grown less than forecast.";
  return { tone: "missed", verdict: "Only roughly", advice };
}

const share = (part) => `${number(100 * part)}%`;

function evidence({ checks, inside, level, seconds }) {
  if (!checks) return "No forecast for this horizon has been checked in the last 7 days.";
  const forecasts = `${counted(checks, "forecast")} for ${exactly(seconds)} ahead`;
  if (checks < FEWEST_CHECKS) return `Only ${forecasts} could be checked in the last 7 days.`;
  const landed = `${share(inside / checks)} landed in their range`;
  return `Of ${forecasts} checked in the last 7 days, ${landed}. The aim is ${share(level)}.`;
}

function tallyOf({ name, seconds }, coverage) {
  const rows = coverage.filter((row) => row.horizon === name && row.checks);
  if (!rows.length) return [];
  const rangeName = (row) => `${Math.round(10_000 * row.level) / 100}% range`;
  const shares = rows.map((row) => `${share(row.inside / row.checks)} inside the ${rangeName(row)}`);
  return [`${exactly(seconds)} ahead, ${counted(rows[0].checks, "check")}: ${shares.join(", ")}.`];
}

function origin({ in_use: model, learner }) {
  if (model.threads) {
    const learned = `The model has learned from ${counted(model.threads, "thread")}`;
    return learner?.running ? `${learned}, and keeps learning.` : `${learned}, and is not learning now.`;
  }
  if (!learner) return "The model is fixed, and does not learn from this site.";
  if (learner.candidates.adopted) return "The model is only roughly adjusted to this site, which has few threads.";
  if (!learner.running) return "The model has not learned this site, and no learner is running.";
  return `The model has not learned this site yet. It has ${counted(learner.sampled, "thread")} to learn from.`;
}

function learning({ in_use: model, learner }) {
  const inputs = [...model.features, ...model.signals];
  return [
    `Model ${model.id} has been in use for ${roughly(model.age)}.`,
    inputs.length > 0 && `Beside comments, it heeds: ${inputs.join(", ")}.`,
    learner?.last && lastTrial(learner.last),
  ].filter(Boolean).join(" ");
}

/** A verdict's own reason calls the older model "the model in use", which it no longer is if it lost. */
function lastTrial({ outcome, reason, candidate_score: candidate, current_score: older }) {
  if (outcome === "waiting") return `The next model must wait: ${reason}.`;
  if (candidate === null || older === null) {
    return outcome === "adopted" ? "It replaced an earlier model." : `The last try at a new model failed: ${reason}.`;
  }
  const [newError, oldError] = [candidate, older].map((score) => score.toFixed(4));
  if (outcome === "adopted") return `Its error in a trial was ${newError}, and ${oldError} for the one it replaced.`;
  return `A newer model was tried and turned down, as its error was ${newError} against this one's ${oldError}.`;
}
