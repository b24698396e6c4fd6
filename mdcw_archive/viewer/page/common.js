// What both views use: addresses, requests, elements and figures as text.

// A file's or folder's id is its percent-encoded name. It stays encoded, as a name need not be UTF-8.
const IDS = ["file", "folder"];

/** A query string of the fields that have a value. */
export function query(fields) {
  const pairs = Object.entries(fields)
    .filter(([, value]) => value !== undefined && value !== null && value !== "")
    .map(([key, value]) => `${key}=${IDS.includes(key) ? value : encodeURIComponent(value)}`);
  return pairs.length ? `?${pairs.join("&")}` : "";
}

/** The address of a view. */
export const address = (place) => `./${query(place)}`;

/** The view that the browser's address names, as the fields that `address` takes. */
export function currentPlace() {
  const place = Object.fromEntries(new URLSearchParams(location.search));
  for (const id of IDS) place[id] = location.search.match(`[?&]${id}=([^&]*)`)?.[1];
  return place;
}

/** The fields of a place that choose the gallery's files. */
export const listing = ({ folder, find, since, until }) => ({ folder, find, since, until });

/** Ask the server. The answer is null if the request was abandoned or the server is away. */
export async function ask(path, fields = {}, signal = undefined) {
  try {
    const response = await fetch(path + query(fields), { signal });
    const answer = response.ok ? await response.json() : { error: await response.text() };
    find("#offline").hidden = true;
    return signal?.aborted ? null : answer;
  } catch {
    if (!signal?.aborted) find("#offline").hidden = false;
    return null;
  }
}

export const find = (selector) => document.querySelector(selector);

/** A new element. Strings among its children become text, never markup. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Fill a notice with a heading and a sentence, or hide it if there is no heading. */
export function notify(notice, heading, sentence = "") {
  notice.hidden = !heading;
  notice.replaceChildren(element("h2", {}, heading ?? ""), element("p", {}, sentence));
}

/** Fill a description list with those [term, text] pairs that have a text. */
export function describe(list, pairs) {
  const known = pairs.filter(([, text]) => text);
  list.replaceChildren(...known.flatMap(([term, text]) => [element("dt", {}, term), element("dd", {}, text)]));
}

/** A function that calls `action` only once it has itself not been called for some milliseconds. */
export function debounced(milliseconds, action) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, milliseconds);
  };
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const number = (value) => value.toLocaleString("en");
export const rounded = (value, digits = 3) => Number(value.toPrecision(digits));
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function size(bytes) {
  const power = clamp(Math.floor(Math.log10(rounded(bytes) || 1) / 3), 0, 4);
  return `${rounded(bytes / 1000 ** power)} ${["B", "KB", "MB", "GB", "TB"][power]}`;
}
