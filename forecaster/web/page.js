// Thread ids and rule names come from users. They reach the page only as text nodes and percent-encoded links.
"use strict";

const byId = (id) => document.getElementById(id);
const chosen = () => new URLSearchParams(location.hash.slice(1)).get("thread");
const linkTo = (thread) => "#" + new URLSearchParams({ thread });
const amount = (value) => (value === null ? "unbounded" : value.toLocaleString("en", { maximumFractionDigits: 1 }));
const UNITS = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];

function span(seconds) {
  if (seconds === null) return "all time";
  const [size, unit] = UNITS.find(([size]) => seconds >= 2 * size || (seconds && seconds % size === 0)) ?? UNITS[3];
  return `${amount(seconds / size)} ${unit}`;
}

async function get(route, query) {
  const response = await fetch(`${route}?${new URLSearchParams(query)}`);
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

function fill(id, rows, shown, whenEmpty) {
  const body = byId(id);
  const content = JSON.stringify([rows, shown]);
  if (body.content === content) return; // redrawing would drop the keyboard's focus
  body.content = content;
  body.replaceChildren();
  for (const [thread, ...cells] of rows) {
    const row = body.insertRow();
    row.classList.toggle("chosen", thread === shown);
    row.insertCell().append(Object.assign(document.createElement("a"), { href: linkTo(thread), textContent: thread }));
    for (const cell of cells) row.insertCell().textContent = cell;
  }
  if (!rows.length) Object.assign(body.insertRow().insertCell(), { colSpan: 5, textContent: whenEmpty });
}

function why(alert) {
  return alert.kind === "surge"
    ? `passed its forecast's bound of ${alert.bound}`
    : `${Math.round(100 * alert.probability)}% to reach ${alert.at_least} in ${span(alert.within)}`;
}

function draw(tag, attributes, text = "") {
  const element = document.createElementNS(byId("chart").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  byId("chart").append(element);
}

function ticks(end, unit) {
  const power = 10 ** Math.floor(Math.log10(Math.max(end / unit / 6, 1)));
  const step = unit * power * [1, 2, 5, 10].find((factor) => end / (unit * power * factor) <= 7);
  return Array.from({ length: Math.floor(end / step) + 1 }, (_, index) => index * step);
}

function chart({ history, forecast }) {
  const { age, observed, horizons } = forecast;
  const last = horizons.at(-1);
  const end = age + last.seconds;
  const top = 1.05 * Math.max(last.intervals["0.95"][1], 4);
  const x = (time) => 52 + (648 * time) / end;
  const y = (count) => 274 - (264 * count) / top;
  const points = (pairs) => pairs.map(([time, count]) => `${x(time)},${y(count)}`).join(" ");
  const path = (pick) => [[age, observed], ...horizons.map((horizon) => [age + horizon.seconds, pick(horizon)])];

  for (const count of ticks(top, 1)) {
    draw("polyline", { class: "grid", points: points([[0, count], [end, count]]) });
    draw("text", { x: 46, y: y(count) + 4, "text-anchor": "end" }, amount(count));
  }
  for (const time of ticks(end, end > 4 * 86400 ? 86400 : 3600)) {
    draw("text", { x: x(time), y: 292, "text-anchor": "middle" }, time ? span(time) : "post");
  }
  for (const level of Object.keys(last.intervals)) {
    const [low, high] = [0, 1].map((side) => path((horizon) => horizon.intervals[level][side]));
    draw("polygon", { class: "band", points: points([...low, ...high.reverse()]) });
  }
  draw("polyline", { class: "median", points: points(path((horizon) => horizon.median)) });
  const steps = history.flatMap(([time, count], index) => [[time, history[index - 1]?.[1] ?? 0], [time, count]]);
  draw("polyline", { class: "history", points: points([[0, 0], ...steps, [age, observed]]) });
  const [low, high] = last.intervals["0.95"].map(amount);
  return `${amount(observed)} comments at age ${span(age)}. In 24 h: about ${amount(last.median)}, ` +
    `and between ${low} and ${high} with 95% probability.`;
}

function describeModels({ in_use: model, learner }) {
  const features = model.features.length ? ` Features: ${model.features.join(", ")}.` : "";
  const source = learner && !model.threads && !learner.candidates.adopted ? "It has not seen this site." : model.about;
  byId("model").textContent = `Model ${model.id}, in use for ${span(Math.round(model.age))}. ${source}${features}`;
  if (!learner) return (byId("learner").textContent = "It is pinned by --model, so nothing is learned.");
  const { adopted = 0, refused = 0 } = learner.candidates;
  const opening = { adopted: "The last was adopted", refused: "The last was refused", waiting: "The next must wait" };
  byId("learner").textContent = `${learner.running ? "A learner" : "No learner"} is running. The sample holds ` +
    `${amount(learner.sampled)} threads. Candidates: ${adopted} adopted, ${refused} refused.` +
    (learner.last ? ` ${opening[learner.last.outcome]}: ${learner.last.reason}.` : "");
}

function offerSections(names) {
  const menu = byId("section");
  menu.hidden = names === null;
  const wanted = [...new Set([...(names ?? []), menu.value])].filter(Boolean);
  if (menu.content === JSON.stringify(wanted)) return;
  menu.content = JSON.stringify(wanted);
  const options = wanted.map((name) => new Option(name, name, false, name === menu.value));
  menu.replaceChildren(new Option("all sections", ""), ...options);
}

let latest = 0;

async function refresh() {
  const request = ++latest;
  const status = byId("status");
  try {
    const menu = byId("horizon");
    const overview = await get("page/overview", ["horizon", "section"].map((id) => [id, byId(id).value]).filter(([, value]) => value));
    const shown = chosen() ?? overview.top.threads[0]?.thread_id;
    const detail = shown === undefined ? null : await get("page/chart", { thread: shown }).catch((error) => error);
    if (request !== latest) return;

    if (!menu.length) menu.append(...overview.horizons.map(([name, seconds]) => new Option(`next ${span(seconds)}`, name)));
    offerSections(overview.sections);
    describeModels(overview.models);
    const threads = overview.top.threads.map((one) => [one.thread_id, amount(one.observed), amount(one.score)]);
    fill("threads", threads, shown, "No live threads.");
    const when = (alert) => new Date(1000 * alert.as_of).toISOString().slice(0, 16).replace("T", " ");
    const alerts = overview.alerts.map((one) => [one.thread_id, one.rule, why(one), one.forecast.observed, when(one)]);
    fill("alerts", alerts, shown, "No alerts.");
    byId("chart").replaceChildren();
    byId("title").textContent = detail ? `Thread ${shown}` : "No thread yet";
    byId("summary").textContent = detail instanceof Error ? detail.message : detail ? chart(detail) : "";
    Object.assign(status, { className: "", textContent: "Live" });
  } catch (error) {
    Object.assign(status, { className: "trouble", textContent: `Not up to date: ${error.message}` });
  }
}

byId("find").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = byId("wanted").value ? linkTo(byId("wanted").value) : "";
});
for (const id of ["horizon", "section"]) byId(id).addEventListener("change", refresh);
addEventListener("hashchange", refresh);
(async function loop() {
  await refresh();
  setTimeout(loop, 2000);
})();
