// Asking the server, with a time limit, and keeping each part of the page up to date.

import { setText } from "./dom.js";
import { sentence } from "./words.js";

export const PAUSE = 2000; // milliseconds between an answer and the next request
const PATIENCE = 30_000; // a model's first forecasts can take long, as it builds its tables
const OVERDUE = 6000; // a part that has waited for so long looks stale
const REST = 4; // a slow answer is followed by a pause this many times as long, to spare the server
const LONGEST_PAUSE = 10_000;

function queryOf(parameters) {
  return String(new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== undefined)));
}

/** Any error has a message that is fit to show. */
export async function get(route, parameters, { patience = PATIENCE, controller = new AbortController() } = {}) {
  const timer = setTimeout(() => controller.abort(), patience);
  let response, body;
  try {
    response = await fetch(`page/${route}?${queryOf(parameters)}`, { signal: controller.signal });
    body = await response.text();
  } catch {
    const fault = controller.signal.aborted ? `gave no answer in ${patience / 1000} seconds` : "cannot be reached";
    throw new Error(`the forecaster ${fault}`);
  } finally {
    clearTimeout(timer);
  }
  const answer = parsed(body);
  if (response.ok && answer) return answer;
  throw new Error(answer?.error ?? `the server's answer could not be read (status ${response.status})`);
}

function parsed(body) {
  try {
    return JSON.parse(body);
  } catch {
    return null;
  }
}

/**
 * One card of the page, and the route that fills it.
 * `question` gives the route's parameters, or null if there is nothing to ask. `show` takes an answer, or null.
 */
export class Part {
  #answer = null;
  #answered = null; // the query that the answer is for
  #asked; // the latest query
  #controller = null;
  #timer = null;

  constructor(card, route, question, show) {
    Object.assign(this, { card, route, question, show });
  }

  /** After a change of address. Links and marks follow at once, and a new question is asked at once. */
  follow() {
    this.show(this.#answer);
    const parameters = this.question();
    if ((parameters && queryOf(parameters)) !== this.#asked) this.refresh();
  }

  async refresh() {
    clearTimeout(this.#timer);
    this.#controller?.abort();
    const controller = (this.#controller = new AbortController());
    const parameters = this.question();
    const query = (this.#asked = parameters && queryOf(parameters));
    const began = performance.now();
    const overdue = setTimeout(() => this.#controller === controller && this.card.classList.add("stale"), OVERDUE);
    this.card.setAttribute("aria-busy", query !== this.#answered);

    let answer = null;
    let problem = null;
    try {
      answer = parameters && (await get(this.route, parameters, { controller }));
    } catch (error) {
      problem = error.message;
    }
    clearTimeout(overdue);
    if (this.#controller !== controller) return; // a newer question has taken its place

    const pause = Math.min(Math.max(PAUSE, REST * (performance.now() - began)), problem ? PAUSE : LONGEST_PAUSE);
    this.#timer = setTimeout(() => (document.hidden ? this.card.classList.add("stale") : this.refresh()), pause);
    const keepsOldAnswer = problem && query === this.#answered;
    if (!keepsOldAnswer) [this.#answer, this.#answered] = [answer, query];
    this.#showProblem(problem);
    this.show(this.#answer);
  }

  #showProblem(problem) {
    const line = this.card.querySelector(".problem");
    line.hidden = !problem;
    setText(line, problem ? `Not up to date. ${sentence(problem)}` : "");
    this.card.classList.toggle("stale", Boolean(problem));
    this.card.setAttribute("aria-busy", false);
  }
}
