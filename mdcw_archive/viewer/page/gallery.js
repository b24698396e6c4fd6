// The gallery: a folder or a search as a grid, of which only the rows in sight exist.

import {
  address, ask, capitalised, clamp, counted, debounced, element, find, listing, notify, number, size,
} from "./common.js";

const BATCH = 60;
const GAP = 14;
const CAPTION = 46;
const [section, scroller, grid, form] = ["#gallery", "#scroller", "#grid", "#search"].map(find);

let place = {};
let total = 0;
let shape = { columns: 1, width: 0, height: 0 };
let requests = new AbortController();
const batches = new Map(); // By number: its entries, or null while they are asked for.
const cards = new Map(); // By index in the listing.

export async function show(wanted) {
  place = listing(wanted);
  section.hidden = false;
  for (const input of form.elements) {
    if (input.value.trim() !== (place[input.name] ?? "")) input.value = place[input.name] ?? "";
  }
  const { top = 0, focus } = history.state ?? {};
  removeCards(() => true);
  find("#found").textContent = "Loading…";
  notify(find("#nothing"), null);
  if (!(await reload())) return;
  scroller.scrollTop = top * shape.height / shape.columns;
  draw();
  if (focus !== undefined) await focusOn(focus);
}

export function hide() {
  requests.abort();
  removeCards(() => true);
  section.hidden = true;
}

/** Ask again, if the archive has changed or a search may now find more. */
export async function refresh(changed) {
  if ((changed || searching()) && (await reload())) draw();
}

export function showTotals({ files, read, bytes, source_bytes, protected: guarded, parity, missing }) {
  const saving = Math.round(100 * (1 - bytes / source_bytes));
  const parts = [[counted(files, "file")], [read < files ? `Reading facts, ${Math.floor(100 * read / files)}%` : size(bytes)]];
  if (read === files && source_bytes) {
    parts.push([`${Math.abs(saving)}% ${saving < 0 ? "more" : "less"} than the originals’ ${size(source_bytes)}`]);
  }
  parts.push(guarded ? [parity ? `Protected by ${parity}% parity` : "Protected", "good"] : ["Not protected", "warn"]);
  if (missing) parts.push([`${number(missing)} missing`, "bad"]);
  find("#totals").replaceChildren(...parts.map(([text, className = ""]) => element("span", { className }, text)));
}

const searching = () => Boolean(place.find || place.since || place.until);

async function reload() {
  requests.abort();
  requests = new AbortController();
  batches.clear();
  const answer = await fetchBatch(0);
  if (!answer) return false;
  const { crumbs = [], complete = true, error } = answer;
  total = answer.total ?? 0;
  const links = crumbs.map(({ id, name }) => element("a", { href: address({ folder: id }) }, name));
  if (links.length) find("#crumbs").replaceChildren(...links);
  document.title = crumbs.at(-1)?.name ?? document.title;
  const count = searching() ? `${number(total)} found` : counted(total, "item");
  find("#found").textContent = !complete ? `${count} so far…` : total ? count : "";
  if (total || !complete) notify(find("#nothing"), null);
  else if (error) notify(find("#nothing"), "This cannot be listed", capitalised(error));
  else if (searching()) notify(find("#nothing"), "Nothing matches", "Try fewer words, or other dates.");
  else notify(find("#nothing"), "Nothing here", "The archive holds no files in this folder.");
  layOut();
  return true;
}

async function fetchBatch(batch) {
  batches.set(batch, null);
  const { signal } = requests;
  const answer = await ask("api/files", { ...place, start: batch * BATCH, count: BATCH }, signal);
  if (answer) batches.set(batch, answer.entries ?? []);
  else if (!signal.aborted) batches.delete(batch);
  return answer;
}

function layOut() {
  const columns = Math.max(2, Math.floor((grid.clientWidth + GAP) / (200 + GAP)));
  const width = (grid.clientWidth + GAP) / columns;
  shape = { columns, width, height: Math.round(0.8 * (width - GAP)) + CAPTION + GAP };
  grid.style.height = `${Math.ceil(total / columns) * shape.height}px`;
}

function rangeInSight() {
  const top = scroller.scrollTop - grid.offsetTop;
  const rows = [Math.floor(top / shape.height) - 1, Math.ceil((top + scroller.clientHeight) / shape.height) + 1];
  return rows.map((row) => clamp(row * shape.columns, 0, total));
}

function draw() {
  const [first, stop] = rangeInSight();
  removeCards((index) => index < first || index >= stop);
  for (let index = first; index < stop; index++) {
    const entry = batches.get(Math.floor(index / BATCH))?.[index % BATCH];
    const key = JSON.stringify(entry);
    if (!cards.has(index) || (entry && cards.get(index).key !== key)) putCard(index, entry, key);
    const { style } = cards.get(index);
    style.left = `${(index % shape.columns) * shape.width}px`;
    style.top = `${Math.floor(index / shape.columns) * shape.height}px`;
    style.width = `${shape.width - GAP}px`;
    style.height = `${shape.height - GAP}px`;
  }
  fetchSoon();
}

/** Fetch the batches in sight, and forget those that are far away. */
async function fetchInSight() {
  const [first, last] = rangeInSight().map((index) => Math.floor(index / BATCH));
  for (const batch of batches.keys()) if (Math.abs(batch - first) > 20) batches.delete(batch);
  for (let batch = first; batch <= last && !section.hidden; batch++) {
    if (!batches.has(batch) && (await fetchBatch(batch))) draw();
  }
}
const fetchSoon = debounced(40, fetchInSight);

function removeCards(unwanted) {
  for (const [index, card] of cards) {
    if (!unwanted(index)) continue;
    card.querySelector("img")?.removeAttribute("src"); // This abandons its request.
    card.remove();
    cards.delete(index);
  }
}

function putCard(index, entry, key) {
  const focused = cards.get(index) === document.activeElement;
  removeCards((other) => other === index);
  const card = Object.assign(entry ? cardOf(entry) : element("a", { className: "card" }, frame()), { index, key });
  // The order in the document is that of the Tab key.
  grid.insertBefore(card, [...grid.children].find((other) => other.index > index) ?? null);
  cards.set(index, card);
  if (focused) card.focus({ preventScroll: true });
}

const frame = (...children) => element("div", { className: "frame" }, ...children);

function cardOf(entry) {
  const isFolder = entry.state === "folder";
  const href = address(isFolder ? { folder: entry.id } : { ...place, file: entry.id });
  const extent = entry.width ? `${entry.width} × ${entry.height}` : entry.source_bytes && size(entry.source_bytes);
  const details = isFolder
    ? [counted(entry.files, "file")]
    : [entry.date?.slice(0, 10), entry.pages > 1 ? counted(entry.pages, "page") : extent];
  return element(
    "a",
    { className: "card", href, title: entry.path },
    frameOf(entry),
    element("div", { className: "title" }, entry.name),
    element("div", { className: "detail" }, details.filter(Boolean).join(" · ")),
  );
}

function frameOf({ state, id, name, version }) {
  const failed = (text) => Object.assign(frame(text), { className: "frame bad" });
  if (state === "folder") return frame(element("div", { className: "folder" }));
  if (state === "not a picture") {
    const suffix = name.match(/.\.(\w{1,5})$/)?.[1].toUpperCase() ?? "FILE";
    return frame(element("div", {}, element("strong", {}, suffix), "Not a picture"));
  }
  if (state !== "picture") return failed(capitalised(state));
  const image = element("img", { alt: "", src: `thumbnails/${id}?version=${version}` });
  image.onload = () => image.classList.add("loaded");
  image.onerror = () => image.parentElement.replaceWith(failed("Cannot be shown"));
  return frame(image);
}

async function focusOn(wanted) {
  const index = clamp(wanted, 0, total - 1);
  const top = grid.offsetTop + Math.floor(index / shape.columns) * shape.height;
  scroller.scrollTop = clamp(scroller.scrollTop, top + shape.height - scroller.clientHeight, top);
  draw();
  await fetchInSight();
  cards.get(index)?.focus({ preventScroll: true });
}

/** Note the place in the history's entry. It counts in cards, so that it holds at any width. */
function remember(focus) {
  if (!section.hidden) history.replaceState({ top: scroller.scrollTop / shape.height * shape.columns, focus }, "");
}

function search() {
  const fields = Object.fromEntries([...form.elements].map((input) => [input.name, input.value.trim()]));
  const wanted = { ...place, ...fields };
  if (section.hidden || address(wanted) === address(place)) return;
  history[searching() ? "replaceState" : "pushState"]({}, "", address(wanted));
  show(wanted);
}

const rememberSoon = debounced(150, () => remember(document.activeElement.index));
scroller.addEventListener("scroll", () => {
  draw();
  rememberSoon();
});
grid.addEventListener("click", (event) => remember(event.target.closest(".card")?.index));
grid.addEventListener("keydown", (event) => {
  const { columns, height } = shape;
  const screen = columns * Math.max(1, Math.floor(scroller.clientHeight / height));
  const step = {
    ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns,
    PageUp: -screen, PageDown: screen, Home: -total, End: total,
  }[event.key];
  if (!step || event.altKey || event.metaKey) return;
  event.preventDefault();
  focusOn(event.target.index + step);
});
form.addEventListener("input", debounced(250, search));
form.addEventListener("submit", (event) => event.preventDefault());
addEventListener("keydown", (event) => {
  if (event.key !== "/" || section.hidden || event.target.closest("input")) return;
  event.preventDefault();
  form.elements.find.focus();
});
addEventListener("resize", () => {
  if (section.hidden) return;
  layOut();
  draw();
});
