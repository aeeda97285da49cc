// The choices of section, horizon, order and tab, and the notices above the cards.

import { addressWith, choose, chosen } from "./address.js";
import { byId, fromTag, setAttribute, setLink, setText, syncRows, syncSentences } from "./dom.js";
import { sentence, withoutOne } from "./words.js";

const VIEWS = ["rising", "alerts", "trust"];

export function listenToControls() {
  byId("section").addEventListener("change", (event) => choose({ section: event.target.value, page: null }));
  byId("ranking").addEventListener("change", (event) => choose({ by: event.target.value }));
}

/** A wide screen shows all cards. A narrower one shows one tab's, and a phone shows either that or the thread. */
export function showTabs() {
  const choices = chosen();
  const view = VIEWS.includes(choices.view) ? choices.view : VIEWS[0];
  document.body.dataset.view = view;
  document.body.classList.toggle("has-thread", choices.thread !== undefined);
  for (const tab of byId("tabs").children) {
    setLink(tab, addressWith({ view: tab.dataset.view }), tab.dataset.view === view);
  }
  setLink(byId("back"), addressWith({ thread: null, alert: null, size: null }));
}

export function showControls(overview) {
  const { section } = chosen();
  const sections = [...new Set([...(overview.sections ?? []), section])].filter(Boolean);
  byId("section").hidden = overview.sections === null;
  offer(byId("section"), [["", "All sections"], ...sections.map((name) => [name, name])], section ?? "");
  const order = overview.rankings.includes(chosen().by) ? chosen().by : overview.rankings[0];
  offer(byId("ranking"), overview.rankings.map((by) => [by, rankingName(by, overview.rankings)]), order);
  syncRows(byId("horizons"), overview.horizons, {
    key: (horizon) => horizon.name,
    make: fromTag("a"),
    fill(link, { name, seconds }) {
      setText(link, seconds === null ? "In the end" : `Next ${withoutOne(seconds)}`);
      setLink(link, addressWith({ horizon: name }), name === overview.horizon.name);
    },
  });
  syncSentences(byId("notices"), [...incidents(overview.models), ...lostChoices(overview)]);
}

function offer(menu, options, value) {
  syncRows(menu, options, {
    key: ([value]) => value,
    make: fromTag("option"),
    fill(option, [value, label]) {
      setAttribute(option, "value", value);
      setText(option, label);
    },
  });
  // Setting it at each refresh would undo a choice that is being made in the open menu.
  if (menu.dataset.shown !== value || (menu !== document.activeElement && menu.value !== value)) menu.value = value;
  menu.dataset.shown = value;
}

function rankingName(by, rankings) {
  if (by === "mean") return "Most new comments";
  if (by === "relative") return "Big for its section";
  const hasSeveral = rankings.filter(Number).length > 1;
  return `${by > 0.5 ? "Could take off" : "Safest bets"}${hasSeveral ? ` (${Math.round(1000 * by) / 10}%)` : ""}`;
}

function incidents({ in_use: model, learner }) {
  const ongoing = (learner?.incidents ?? []).filter((incident) => incident.ongoing).map((incident) => incident.text);
  const features = model.out_of_range.map((name) => `the feature ${name} is out of its range, and counts as unknown`);
  return [...ongoing, ...features].map(sentence);
}

/** What the address asks for that the server does not offer, as after a change of its options. */
function lostChoices(overview) {
  const { by, section } = chosen();
  return [
    overview.has_lost_horizon && "The horizon in this address is not on offer, so the usual one is shown.",
    by && !overview.rankings.includes(by) && "The order in this address is not on offer, so the usual one is shown.",
    section && overview.sections === null && "This site is not split into sections, so all threads are shown.",
  ].filter(Boolean);
}
