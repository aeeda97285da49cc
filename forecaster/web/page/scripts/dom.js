// Changing the page in place, so that focus, selections and clicks survive a refresh.
// Ids, titles, sections and rule names come from users. They reach the page only as text, and encoded in addresses.

export const byId = (id) => document.getElementById(id);

/** Text that has not changed is left alone, or it would lose its selection and be read aloud again. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Takes selectors within `parent`, each with its text. */
export function setTexts(parent, texts) {
  for (const [selector, text] of Object.entries(texts)) setText(parent.querySelector(selector), text ?? "");
}

/** A null or false takes the attribute away. */
export function setAttribute(element, name, value) {
  if (value === null || value === false) element.removeAttribute(name);
  else if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
}

export function setLink(link, address, isCurrent = false) {
  setAttribute(link, "href", address);
  setAttribute(link, "aria-current", isCurrent);
}

export const fromTemplate = (id) => () => byId(id).content.firstElementChild.cloneNode(true);
export const fromTag = (tag) => () => document.createElement(tag);

/** Whether the focus or a selection lies in it. */
export function isInUse(element) {
  const selection = getSelection();
  const isSelected = !selection.isCollapsed && selection.containsNode(element, true);
  return isSelected || element.contains(document.activeElement);
}

let pressed = null;
addEventListener("pointerdown", (event) => (pressed = event.target), true);
for (const end of ["pointerup", "pointercancel", "contextmenu", "blur"]) addEventListener(end, () => (pressed = null));

const keys = new WeakMap();

/**
 * Make `list` show `items`, with one element for each `key(item)` for as long as that key is listed.
 * While a row is pressed, no row comes, goes or moves, so the click lands where it was aimed.
 */
export function syncRows(list, items, { key, make, fill }) {
  const before = [...list.children];
  const known = new Map(before.map((row) => [keys.get(row), row]));
  const rows = items.map((item, place) => {
    const row = known.get(key(item, place)) ?? make();
    keys.set(row, key(item, place));
    fill(row, item);
    return row;
  });
  if (list.contains(pressed)) return;

  const focusedPlace = before.findIndex((row) => row.contains(document.activeElement));
  for (const row of before) if (!rows.includes(row)) row.remove();
  arrange(list, rows);
  const hasLostFocus = focusedPlace >= 0 && !list.contains(document.activeElement);
  if (hasLostFocus) (rows[focusedPlace] ?? rows.at(-1))?.querySelector("a")?.focus({ preventScroll: true });
}

/** An element that is moved loses its focus and its selection, so the others are moved around it. */
function arrange(list, rows) {
  let next = null;
  for (const row of [...rows].reverse()) {
    const mayStay = row.parentNode === list && (row.nextElementSibling === next || isInUse(row));
    if (!mayStay) list.insertBefore(row, next);
    next = row;
  }
}

export function syncSentences(list, sentences) {
  syncRows(list, sentences, { key: (_, place) => place, make: fromTag("li"), fill: setText });
}
