// Finding a thread by its title, link or id.

import { addressOfThread } from "./address.js";
import { byId, fromTemplate, setLink, setText, setTexts, syncRows } from "./dom.js";
import { get } from "./requests.js";
import { counted, date, nameOf, sentence } from "./words.js";

const TYPING_PAUSE = 300; // milliseconds

let timer = null;
let latest = null; // the controller of the request whose answer is wanted
let hasTitles = true;

export function offerSearch(overview) {
  hasTitles = overview.titles;
  byId("wanted").placeholder = hasTitles ? "Find by title, link or id" : "Find by id";
}

export function listenToSearch() {
  const form = byId("search");
  byId("wanted").addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(search, TYPING_PAUSE);
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const answer = await search();
    if (!answer?.is_certain) return;
    location.hash = addressOfThread(answer.threads[0].thread_id);
    close();
  });
  form.addEventListener("keydown", moveAmongResults);
  form.addEventListener("focusout", (event) => event.relatedTarget && !form.contains(event.relatedTarget) && close());
  addEventListener("click", (event) => (!form.contains(event.target) || event.target.closest("a")) && close());
}

function cancel() {
  clearTimeout(timer);
  latest?.abort();
  latest = null;
}

function close() {
  cancel();
  byId("results").hidden = true;
}

async function search() {
  const text = byId("wanted").value;
  if (!text.trim()) return close();
  cancel();
  const controller = (latest = new AbortController());
  const noThreads = (error) => ({ threads: [], problem: error.message });
  const answer = await get("search", { text }, { controller }).catch(noThreads);
  if (controller !== latest) return null;
  show(answer);
  return answer;
}

function show(answer) {
  byId("results").hidden = false;
  setText(byId("search-note"), note(answer));
  syncRows(byId("found"), answer.threads, {
    key: (thread) => thread.thread_id,
    make: fromTemplate("found-row"),
    fill(row, thread) {
      setLink(row.querySelector("a"), addressOfThread(thread.thread_id));
      setTexts(row, {
        ".name": nameOf(thread),
        ".chip": thread.section,
        ".facts": `${counted(thread.observed, "comment")} · ${date(thread.start)}`,
        ".id": `id ${thread.thread_id}`,
      });
    },
  });
}

function note({ threads, has_more: hasMore, problem }) {
  if (problem) return sentence(problem);
  if (hasMore) return `These are ${threads.length} recent matches. Add a word to narrow them down.`;
  if (threads.length) return `${counted(threads.length, "thread")} found.`;
  if (!hasTitles) return "No thread has this id. Titles are not kept here.";
  return "No recent thread matches. An id finds older ones too.";
}

function moveAmongResults(event) {
  if (event.key === "Escape") {
    byId("wanted").focus();
    return close();
  }
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step || byId("results").hidden) return;
  event.preventDefault();
  const places = [byId("wanted"), ...byId("found").querySelectorAll("a")];
  places[places.indexOf(document.activeElement) + step]?.focus();
}
