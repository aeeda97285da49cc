// A thread's comments over time, its forecast, an alert's goal, and a readout for pointer, touch and keyboard.

import { byId, setAttribute, setText } from "./dom.js";
import { DAY, HOUR, MINUTE, clock, counted, day, exactly, moment, number, range } from "./words.js";

const MARGIN = { left: 44, right: 14, top: 24, bottom: 26 };
const MOST_PAST = 5; // times the forecast's length, or an old thread's forecast would be a sliver
const PAST_STOPS = 24; // of the readout
const TIME_STEPS = [
  ...[1, 5, 15, 30].map((minutes) => minutes * MINUTE),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
  ...[1, 2, 7, 14, 30, 90, 365].map((days) => days * DAY),
];
const KEY_STEPS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, Home: -Infinity, End: Infinity };
const HINT = "Point, touch or use the arrow keys to read it.";

let shown = null; // the thread and the alert
let frame = null; // the scales that they were drawn to
let stops = []; // the points that the readout can show, by time
let place = null; // of the readout among them

export function listenToChart() {
  const plot = byId("plot");
  new ResizeObserver(() => shown && showChart(shown.thread, shown.alert)).observe(plot);
  for (const type of ["pointerdown", "pointermove"]) {
    plot.addEventListener(type, (event) => readAt(nearestStop(event.clientX - plot.getBoundingClientRect().left)));
  }
  plot.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && readAt(null));
  plot.addEventListener("blur", () => readAt(null));
  plot.addEventListener("keydown", (event) => {
    const step = KEY_STEPS[event.key];
    if (!step || event.altKey || event.metaKey) return;
    event.preventDefault();
    readAt(Math.max((place ?? placeOfNow()) + step, 0));
  });
}

/** It is drawn to size, so that labels never shrink. */
export function showChart(thread, alert) {
  if (thread.thread_id !== shown?.thread.thread_id) place = null;
  shown = { thread, alert };
  const { width, height } = byId("plot").getBoundingClientRect();
  if (!width) return;
  const past = pastOf(thread);
  const future = futureOf(thread.forecast);
  frame = frameFor(thread, future, alert, width, height);
  const marks = [...axes(), ...fan(future), history(past), ...nowMark(future[0])];
  byId("drawing").replaceChildren(...marks, ...(alert ? goal(alert) : []));

  const now = thread.forecast.as_of;
  stops = [...pastStops(past, now), ...future.map(futureStop), ...(alert ? alertStops(alert, past, now) : [])];
  stops.sort((one, other) => one.time - other.time);
  readAt(place);
}

function pastOf({ start, history, forecast }) {
  return [[start, 0], ...history.map(([age, count]) => [start + age, count]), [forecast.as_of, forecast.observed]];
}

/** From now on. What has no bound cannot be drawn, and nor can the end of time. */
function futureOf({ as_of: now, observed, horizons }) {
  const here = [observed, observed];
  const points = horizons
    .filter(({ seconds, intervals }) => seconds !== null && intervals["0.8"][1] !== null)
    .map(({ seconds, median, intervals }) => ({
      seconds,
      time: now + seconds,
      median,
      inner: intervals["0.5"],
      outer: intervals["0.8"],
    }));
  return [{ seconds: 0, time: now, median: observed, inner: here, outer: here }, ...points];
}

function countAt(past, time) {
  return past.findLast(([when]) => when <= time)?.[1] ?? 0;
}

function frameFor(thread, future, alert, width, height) {
  const now = future[0].time;
  const longestPast = alert ? Infinity : MOST_PAST * Math.max(future.at(-1).seconds, MINUTE);
  const from = Math.max(thread.start, now - longestPast);
  const until = Math.max(future.at(-1).time, alert?.deadline ?? 0, from + MINUTE);
  const counts = [...thread.history.map(([, count]) => count), ...future.map(({ outer }) => outer[1])];
  const top = 1.08 * Math.max(4, alert?.target ?? 0, ...counts);
  const x = (time) => MARGIN.left + ((width - MARGIN.left - MARGIN.right) * (time - from)) / (until - from);
  const y = (count) => height - MARGIN.bottom - ((height - MARGIN.top - MARGIN.bottom) * count) / top;
  return { from, until, top, width, x, y };
}

function mark(tag, attributes, text = "") {
  const element = document.createElementNS(byId("chart").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function line(name, pairs, tag = "polyline") {
  const points = pairs.map(([time, count]) => `${frame.x(time)},${frame.y(count)}`).join(" ");
  return mark(tag, { class: name, points });
}

const upright = (name, time) => line(name, [[time, 0], [time, frame.top]]);
const dot = (name, time, count) => mark("circle", { class: name, cx: frame.x(time), cy: frame.y(count), r: 4.5 });
const label = (name, x, y, anchor, text) => mark("text", { class: name, x, y, "text-anchor": anchor }, text);

function axes() {
  const { from, until, top, width, x, y } = frame;
  const marks = [];
  const power = 10 ** Math.floor(Math.log10(Math.max(top / 6, 1)));
  const countStep = power * [1, 2, 5, 10].find((factor) => top / (power * factor) <= 6);
  for (let count = 0; count <= top; count += countStep) {
    const text = count.toLocaleString("en", { notation: "compact" });
    marks.push(line("grid", [[from, count], [until, count]]));
    marks.push(label("tick", MARGIN.left - 8, y(count) + 4, "end", text));
  }
  const step = TIME_STEPS.find((seconds) => (until - from) / seconds <= width / 85) ?? until - from;
  const zone = -60 * new Date(1000 * from).getTimezoneOffset(); // so that ticks fall on the reader's whole hours
  for (let time = Math.ceil((from + zone) / step) * step - zone; time <= until; time += step) {
    const isMidnight = (time + zone) % DAY === 0;
    const text = isMidnight || step >= DAY ? day(time) : clock(time);
    if (x(time) < width - 20) marks.push(label("tick", x(time), y(0) + 19, "middle", text));
  }
  return marks;
}

function fan(future) {
  const band = (name) => {
    const [low, high] = [0, 1].map((end) => future.map((point) => [point.time, point[name][end]]));
    return line(`band ${name}`, [...low, ...high.reverse()], "polygon");
  };
  return [band("outer"), band("inner"), line("median", future.map(({ time, median }) => [time, median]))];
}

function history(past) {
  const visible = [[frame.from, countAt(past, frame.from)], ...past.filter(([time]) => time > frame.from)];
  const steps = visible.flatMap(([time, count], index) => [[time, visible[index - 1]?.[1] ?? count], [time, count]]);
  return line("history", steps);
}

function nowMark({ time, median }) {
  const x = Math.min(frame.x(time), frame.width - 18);
  return [upright("now", time), label("tick", x, MARGIN.top - 8, "middle", "now"), dot("present", time, median)];
}

/** The target runs from the alert to its deadline, and on faintly, to show where a late thread crossed it. */
function goal({ as_of: raised, count_then: count, target, deadline, reached_at: reachedAt }) {
  const { x, y, from, until, width } = frame;
  if (raised < from) return [];
  const end = deadline ?? until;
  const beside = (time, room) => (x(time) > width - room ? [x(time) - 7, "end"] : [x(time) + 7, "start"]);
  const [targetX, targetAnchor] = x(end) > MARGIN.left + 90 ? [x(end) - 7, "end"] : [x(end) + 7, "start"];
  const [alertX, alertAnchor] = beside(raised, 60);
  const marks = [
    line("beyond", [[end, target], [until, target]]),
    line("target", [[raised, target], [end, target]]),
    label("goal", targetX, y(target) - 7, targetAnchor, `target ${number(target)}`),
    dot("raised", raised, count),
    label("goal", alertX + 2, Math.min(y(count) + 16, y(0) - 22), alertAnchor, "alert"),
  ];
  if (deadline !== null) {
    const [deadlineX, deadlineAnchor] = beside(deadline, 80);
    marks.push(upright("deadline", deadline), label("goal", deadlineX, y(0) - 6, deadlineAnchor, "deadline"));
  }
  return reachedAt ? [...marks, dot("reached", reachedAt, target)] : marks;
}

function pastStop(past, time, what = moment(time)) {
  const count = countAt(past, time);
  return { time, count, text: `${what}: ${counted(count, "comment")}` };
}

function pastStops(past, now) {
  const gap = (now - frame.from) / PAST_STOPS;
  return Array.from({ length: gap > 0 ? PAST_STOPS : 0 }, (_, index) => pastStop(past, frame.from + index * gap));
}

function futureStop({ seconds, time, median, outer }) {
  if (!seconds) return { time, count: median, isNow: true, text: `Now: ${counted(median, "comment")}` };
  const text = `In ${exactly(seconds)}: about ${counted(median, "comment")}, likely ${range(...outer)}`;
  return { time, count: median, text };
}

function alertStops(alert, past, now) {
  const moments = [["Alert", alert.as_of], ["Deadline", alert.deadline], ["Target reached", alert.reached_at]];
  const passed = moments.filter(([, time]) => time && time >= frame.from && time < now);
  return passed.map(([name, time]) => pastStop(past, time, `${name}, ${moment(time)}`));
}

const placeOfNow = () => stops.findIndex((stop) => stop.isNow);

function nearestStop(x) {
  const distances = stops.map((stop) => Math.abs(frame.x(stop.time) - x));
  return distances.indexOf(Math.min(...distances));
}

/** Takes a place among the stops, or null for none. */
function readAt(wanted) {
  if (!stops.length) return;
  place = wanted === null ? null : Math.min(wanted, stops.length - 1);
  const stop = stops[place ?? placeOfNow()];
  const cursor = [upright("cursor", stop.time), dot("cursor", stop.time, stop.count)];
  byId("cursor").replaceChildren(...(place === null ? [] : cursor));
  byId("readout").classList.toggle("hint", place === null);
  setText(byId("readout"), place === null ? HINT : stop.text);
  setAttribute(byId("plot"), "aria-valuemax", stops.length - 1);
  setAttribute(byId("plot"), "aria-valuenow", stops.indexOf(stop));
  setAttribute(byId("plot"), "aria-valuetext", stop.text);
}
