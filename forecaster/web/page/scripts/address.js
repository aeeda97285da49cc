// All that the reader has chosen stands in the address, after the #, so it can be reloaded, gone back to and shared.

const NAMES = ["section", "horizon", "by", "view", "outcome", "page", "thread", "alert", "size"];

/** The choices by name. One that has not been made is undefined. */
export function chosen() {
  const given = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(NAMES.map((name) => [name, given.get(name) || undefined]));
}

/** The present address with some choices changed. A null takes one away. */
export function addressWith(changes) {
  const choices = Object.entries({ ...chosen(), ...changes });
  return `#${new URLSearchParams(choices.filter(([, value]) => value))}`;
}

export function addressOfThread(thread, alert = null) {
  return addressWith({ thread, alert, size: null });
}

export function choose(changes) {
  location.hash = addressWith(changes);
}
