// Ids, titles and rule names come from users. They reach the page only as text nodes and percent-encoded links.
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

const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

// Each row has a thread, perhaps a note under its name, and cells.
function fill(id, rows, shown, whenEmpty) {
  const body = byId(id);
  const content = JSON.stringify([rows, shown]);
  if (body.content === content) return; // redrawing would drop the keyboard's focus
  body.content = content;
  body.replaceChildren();
  for (const { thread: { thread_id, title }, note, cells } of rows) {
    const row = body.insertRow();
    row.classList.toggle("chosen", thread_id === shown);
    const name = element("a", { href: linkTo(thread_id), textContent: title ?? thread_id, title: title ?? thread_id });
    row.insertCell().append(name, ...(note ? [element("small", { textContent: note })] : []));
    for (const cell of cells) row.insertCell().textContent = cell;
  }
  if (!rows.length) Object.assign(body.insertRow().insertCell(), { colSpan: 3, textContent: whenEmpty });
}

function showTitle(thread, { title, link } = {}) {
  const heading = byId("title");
  const content = JSON.stringify([thread, title, link]);
  if (heading.content === content) return;
  heading.content = content;
  const textContent = thread === undefined ? "No thread yet" : (title ?? `Thread ${thread}`);
  const outward = { href: link, rel: "noopener noreferrer", target: "_blank", textContent: `${textContent} ↗` };
  heading.replaceChildren(/^https?:\/\//i.test(link ?? "") ? element("a", outward) : textContent);
}

function showCoverage(rows) {
  const table = byId("coverage");
  const levels = [...new Set(rows.map((row) => row.level))];
  table.replaceChildren();
  const names = ["Horizon", "Checks", ...levels.map((level) => `Target ${amount(100 * level)}%`)];
  table.insertRow().append(...names.map((textContent) => element("th", { textContent })));
  for (const horizon of new Set(rows.map((row) => row.horizon))) {
    const own = rows.filter((row) => row.horizon === horizon);
    const line = table.insertRow();
    for (const text of [horizon, amount(own[0].checks)]) line.insertCell().textContent = text;
    for (const { level, checks, inside } of own) {
      const short = checks >= 100 && inside / checks < level - 0.05;
      const textContent = checks ? `${amount((100 * inside) / checks)}%${short ? " low" : ""}` : "–";
      Object.assign(line.insertCell(), { textContent, className: short ? "trouble" : "" });
    }
  }
}

function why(alert) {
  return alert.kind === "surge"
    ? `passed its forecast's bound of ${alert.bound}`
    : `${Math.round(100 * alert.probability)}% to reach ${alert.at_least} in ${span(alert.within)}`;
}

function draw(tag, attributes, text = "") {
  const mark = document.createElementNS(byId("chart").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) mark.setAttribute(name, value);
  mark.textContent = text;
  byId("chart").append(mark);
}

function ticks(end, unit, most) {
  const power = 10 ** Math.floor(Math.log10(Math.max(end / unit / most, 1)));
  const step = unit * power * [1, 2, 5, 10].find((factor) => end / (unit * power * factor) <= most);
  return Array.from({ length: Math.floor(end / step) + 1 }, (_, index) => index * step);
}

function chart({ history, forecast }) {
  const { age, observed, horizons } = forecast;
  const last = horizons.at(-1);
  const end = age + last.seconds;
  const top = 1.05 * Math.max(last.intervals["0.95"][1], 4);
  const { width, height } = byId("chart").getBoundingClientRect(); // drawn to size, so that labels never shrink
  const x = (time) => 46 + ((width - 62) * time) / end;
  const y = (count) => height - 26 - ((height - 36) * count) / top;
  const points = (pairs) => pairs.map(([time, count]) => `${x(time)},${y(count)}`).join(" ");
  const path = (pick) => [[age, observed], ...horizons.map((horizon) => [age + horizon.seconds, pick(horizon)])];

  for (const count of ticks(top, 1, 6)) {
    draw("polyline", { class: "grid", points: points([[0, count], [end, count]]) });
    draw("text", { x: 40, y: y(count) + 4, "text-anchor": "end" }, amount(count));
  }
  for (const time of ticks(end, end > 4 * 86400 ? 86400 : 3600, width / 80)) {
    draw("text", { x: x(time), y: height - 8, "text-anchor": "middle" }, time ? span(time) : "post");
  }
  for (const level of Object.keys(last.intervals)) {
    const [low, high] = [0, 1].map((side) => path((horizon) => horizon.intervals[level][side]));
    draw("polygon", { class: "band", points: points([...low, ...high.reverse()]) });
  }
  draw("polyline", { class: "median", points: points(path((horizon) => horizon.median)) });
  const steps = history.flatMap(([time, count], index) => [[time, history[index - 1]?.[1] ?? 0], [time, count]]);
  draw("polyline", { class: "history", points: points([[0, 0], ...steps, [age, observed]]) });
  if (forecast.closed) return `Closed, with ${amount(observed)} comments.`;
  const [low, high] = last.intervals["0.95"].map(amount);
  return `${amount(observed)} comments at age ${span(age)}. In 24 h: about ${amount(last.median)}, ` +
    `and between ${low} and ${high} with 95% probability.`;
}

function list(id, texts) {
  const sentences = texts.map((text) => `${text[0].toUpperCase()}${text.slice(1)}.`);
  if (byId(id).textContent === sentences.join("")) return; // or a screen reader would announce it again
  byId(id).replaceChildren(...sentences.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
}

function describeIncidents({ in_use: model, learner }) {
  const texts = (ongoing) => (learner?.incidents ?? []).filter((one) => one.ongoing === ongoing).map((one) => one.text);
  const features = model.out_of_range.map((name) => `the feature ${name} is out of its range, and counts as unknown`);
  list("trouble", [...texts(true), ...features]);
  list("past", [...(learner?.warnings ?? []), ...texts(false).slice(0, 3)]);
}

function describeModels({ in_use: model, learner }) {
  describeIncidents({ in_use: model, learner });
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
    showCoverage(overview.coverage);
    const threads = overview.top.threads.map((one) => ({ thread: one, cells: [one.observed, one.score].map(amount) }));
    fill("threads", threads, shown, "No live threads.");
    const when = (alert) => new Date(1000 * alert.as_of).toISOString().slice(5, 16).replace("T", " ");
    const alerts = overview.alerts.alerts.map((one) => (
      { thread: one, note: `${one.rule}: ${why(one)}`, cells: [amount(one.forecast.observed), when(one)] }
    ));
    fill("alerts", alerts, shown, "No alerts.");
    byId("chart").replaceChildren();
    showTitle(shown, detail ?? {});
    byId("summary").textContent = detail instanceof Error ? detail.message : detail ? chart(detail) : "";
    const { state, reason } = overview.status;
    const isLive = state === "live";
    Object.assign(status, { className: isLive ? "" : "trouble", textContent: isLive ? "Live" : `Not live: ${reason}` });
  } catch (error) {
    Object.assign(status, { className: "trouble", textContent: `Not up to date: ${error.message}` });
  }
}

byId("find").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = byId("wanted").value ? linkTo(byId("wanted").value) : "";
});
for (const id of ["horizon", "section"]) byId(id).addEventListener("change", refresh);
addEventListener("hashchange", () => {
  byId("detail").scrollIntoView({ block: "nearest" });
  refresh();
});
(async function loop() {
  await refresh();
  setTimeout(loop, 2000);
})();
