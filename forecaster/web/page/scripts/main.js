// Joins the parts of the page. The address says what to show, and each card asks the server for its share of that.

import { chosen } from "./address.js";
import { showAlerts } from "./alerts.js";
import { listenToChart } from "./chart.js";
import { listenToControls, showControls, showTabs } from "./controls.js";
import { byId, isInUse } from "./dom.js";
import { Part } from "./requests.js";
import { showRising } from "./rising.js";
import { listenToSearch, offerSearch } from "./search.js";
import { watchStatus } from "./status.js";
import { listenToThread, showThread } from "./thread.js";
import { showTrust } from "./trust.js";

let leader; // the list's first thread, which is shown until the reader picks one
const shownThread = () => chosen().thread ?? leader;

/** A question that consists of these choices. */
const choices = (...names) => () => Object.fromEntries(names.map((name) => [name, chosen()[name]]));

function threadQuestion() {
  return shownThread() === undefined ? null : { thread: shownThread(), ...choices("horizon", "size")() };
}

function showOverview(overview) {
  if (!overview) return;
  showControls(overview);
  showTrust(overview);
  offerSearch(overview);
}

function showListAndLeader(answer) {
  const first = answer?.threads[0]?.thread_id;
  const isBeingRead = leader !== undefined && isInUse(byId("thread"));
  if (answer && first !== leader && !isBeingRead) {
    leader = first;
    thread.follow();
  }
  showRising(answer, shownThread());
}

const thread = new Part(byId("thread"), "chart", threadQuestion, showThread);
const parts = [
  new Part(byId("trust"), "overview", choices("horizon"), showOverview),
  new Part(byId("rising"), "rising", choices("horizon", "section", "by"), showListAndLeader),
  new Part(byId("alerts"), "alerts", choices("section", "outcome", "page"), showAlerts),
  thread,
];

let before = chosen();
let listPlace = { scroll: 0, focus: null }; // where the reader left the list, on a phone

function followAddress() {
  const now = chosen();
  const hasOpened = now.thread && (now.thread !== before.thread || now.alert !== before.alert);
  const hasClosed = before.thread && !now.thread;
  if (hasOpened && !before.thread) listPlace = { scroll: scrollY, focus: document.activeElement };
  const hasSwitchedTab = now.view !== before.view;
  before = now;
  showTabs();
  for (const part of parts) part.follow();

  const replacesList = byId("back").offsetParent !== null;
  if (hasOpened && replacesList) byId("title").focus({ preventScroll: true });
  if (hasOpened) byId("thread").scrollTo(0, 0);
  if (hasSwitchedTab || (hasOpened && replacesList)) scrollTo(0, 0);
  if (hasClosed && byId("thread").offsetParent === null) {
    listPlace.focus?.focus({ preventScroll: true });
    scrollTo(0, listPlace.scroll);
  }
}

function refreshAll() {
  for (const part of parts) part.refresh();
}

function noteHeaderHeight() {
  document.documentElement.style.setProperty("--header", `${byId("top").offsetHeight}px`);
}

new ResizeObserver(noteHeaderHeight).observe(byId("top"));
listenToControls();
listenToSearch();
listenToChart();
listenToThread(shownThread);
addEventListener("hashchange", followAddress);
document.addEventListener("visibilitychange", () => document.hidden || refreshAll());
followAddress();
watchStatus(refreshAll);
