// The view of one file: its picture, the controls that change how it is shown, and its facts.

import {
  address, ask, capitalised, clamp, counted, debounced, describe, element, find, listing, notify, number, query,
  rounded, size,
} from "./common.js";
import { Stage } from "./stage.js";

const RATES = [0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.25, 0.35, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24];
const [section, divider, pages, windowing] = ["#picture", "#divider", "#pages", "#window"].map(find);
const [channels, rate] = ["#channels select", "#rate input"].map(find);
const stage = new Stage(find("#stage canvas"));

let place = {};
let file = null;
let fileRequest = new AbortController();
let rateRequest = new AbortController();

export function show(wanted) {
  if (wanted.file !== place.file || section.hidden) {
    file = null;
    stage.clear();
    for (const part of section.querySelectorAll("aside > *, #divider, #zoom, #absent")) part.hidden = true;
    find("#name").textContent = "";
  }
  // A file that is reached by its address alone belongs to the listing of its own folder.
  const isListed = Object.values(listing(wanted)).some(Boolean);
  place = isListed ? wanted : { ...wanted, folder: wanted.file.split(/%2F/i).slice(0, -1).join("%2F") };
  section.hidden = false;
  find("#back").href = address(listing(place));
  load();
}

export function hide() {
  fileRequest.abort();
  stage.clear();
  section.hidden = true;
}

export function refresh(changed) {
  changed ? load() : showRate();
}

/** Change how the picture is shown. The address follows, so that it can be kept or sent. */
function change(fields) {
  place = { ...place, ...fields };
  noteAddress();
  "page" in fields || "channel" in fields ? load() : showPicture();
}
const noteAddress = debounced(200, () => {
  if (!section.hidden) history.replaceState(history.state, "", address(place));
});

async function load() {
  fileRequest.abort();
  fileRequest = new AbortController();
  find("#stage").ariaBusy = true;
  const fields = { ...listing(place), page: place.page, channel: place.channel };
  const answer = await ask(`api/files/${place.file}`, fields, fileRequest.signal);
  if (!answer) return;
  file = answer.error ? { name: "", path: "", state: "cannot be shown", message: answer.error } : answer;
  document.title = find("#name").textContent = file.name;
  for (const side of ["previous", "next"]) {
    if (file[side]) find(`#${side}`).href = address({ ...listing(place), file: file[side] });
    else find(`#${side}`).removeAttribute("href");
  }
  showFacts();
  showPicture();
}

function showFacts() {
  const { picture } = file;
  const share = file.source_bytes ? `, ${rounded(100 * file.bytes / file.source_bytes)}% of the original` : "";
  describe(find("#facts dl"), [
    ["Path", file.path !== file.name && file.path],
    ["Format", file.format?.toUpperCase()],
    ["Pixels", picture && `${number(picture.width)} × ${number(picture.height)}`],
    ["Samples", picture && `${counted(picture.channels, "channel")} of ${picture.dtype}`],
    ["Date", file.date?.slice(0, 19).replace("T", " ")],
    ["Device", file.device],
    ["Description", file.description],
    ["Original", file.source_bytes && size(file.source_bytes)],
    ["In the archive", file.bytes && size(file.bytes) + share],
    ["Kept", file.kept],
  ]);
  find("#facts").hidden = !find("#facts dt");
  find("#downloads").hidden = false;
  Object.assign(find("#original"), {
    hidden: !file.kept || file.state === "damaged",
    href: `originals/${place.file}`,
    textContent: file.same_bytes ? "Download the original" : "Download the restored file",
  });
}

function showPicture() {
  const { picture } = file;
  notify(find("#absent"), !picture && capitalised(file.state), capitalised(file.message ?? ""));
  showHarm(picture && file.state === "damaged" && file.message);
  for (const part of ["#zoom", "#copy", "#stage canvas"]) find(part).hidden = !picture;
  pages.hidden = !(picture?.pages > 1);
  find("#channels").hidden = !(picture?.channels > 1);
  windowing.hidden = !picture?.window;
  find("#rate").hidden = !picture?.rate;
  const bpp = picture?.rate && Number(place.bpp) < picture.rate && place.bpp;
  divider.hidden = !bpp;
  if (!picture) return stage.clear();

  const look = { window: place.window, channel: place.channel };
  // The thumbnail of a huge picture is quick only if the gallery has made it.
  const isQuick = history.state?.afterGallery || picture.width * picture.height < 2 ** 24;
  const isDefault = isQuick && !place.page && !place.window && !place.channel;
  // JPEG's own artefacts would blur a comparison, and the look at single pixels.
  const suffix = bpp || picture.transparent || picture.width * picture.height <= 2 ** 20 ? "png" : "jpg";
  const layer = (more) => ({
    preview: isDefault && !more.bpp && `thumbnails/${place.file}?version=${file.version}`,
    url: (region, tile) => `iiif/${picture.page}/${place.file}/${region}/${tile}/0/default.${suffix}`
      + query({ ...look, ...more, partial: 1, version: file.version }),
  });
  stage.show(picture.width, picture.height, bpp ? [layer({ bpp }), layer({})] : [layer({})]);
  find("#copy").href = `copies/${place.file}${query({ ...look, page: picture.page })}`;
  find("#cut-label").textContent = `${bpp} bpp`;
  moveDivider(stage.split);
  showControls(picture);
  showRate();
}

function showHarm(message) {
  find("#harm").hidden = !message;
  find("#harm").textContent = `${capitalised(message || "")}. This is what can still be read.`;
}

/** Set a control, unless the user is at work on it. */
function set(input, properties) {
  if (input === document.activeElement) delete properties.value;
  Object.assign(input, properties);
}

function showControls(picture) {
  for (const input of pages.elements) if (input.name) set(input, { max: picture.pages - 1, value: picture.page });
  find("#pages output").textContent = `of 0–${number(picture.pages - 1)}`;

  const names = Array.from({ length: picture.channels }, (_, index) => new Option(`Channel ${index}`, index));
  channels.replaceChildren(new Option("All together", ""), ...names);
  channels.value = place.channel ?? "";

  if (!picture.window) return;
  const ends = place.window?.split(",").map(Number) ?? picture.window;
  const [min, max] = picture.range;
  ["low", "high"].forEach((end, index) => {
    set(windowing.elements[`${end}-slider`], { min, max, value: ends[index] });
    set(windowing.elements[end], { value: tidy(ends[index]) });
  });
  find("#window button").hidden = !place.window;
}

/** A sample's value, to about a thousandth of the picture's range. */
function tidy(value) {
  const [min, max] = file.picture.range;
  const digits = Math.ceil(Math.log10(Math.abs(value) / (max - min) || 1)) + 3;
  return rounded(value, clamp(digits, 1, 17));
}

const rates = () => RATES.filter((each) => each < file.picture.rate);

async function showRate() {
  if (!file?.picture?.rate) return;
  const isCut = !divider.hidden;
  const step = isCut ? rates().findLastIndex((each) => each <= Number(place.bpp)) : rates().length;
  set(rate, { max: rates().length, value: step, ariaValueText: isCut ? `${place.bpp} bits per pixel` : "whole" });
  rateRequest.abort();
  rateRequest = new AbortController();
  const cut = isCut ? await ask(`api/cuts/${place.file}`, { bpp: place.bpp }, rateRequest.signal) : {};
  if (!cut || cut.error) return;
  describe(find("#rate dl"), isCut ? [
    ["Rate", `${place.bpp} bpp`],
    ["This file", `${size(cut.bytes)} of ${size(file.bytes)}`],
    ["PSNR", cut.psnr ? `about ${cut.psnr.toFixed(1)} dB` : "as it is now"],
    ["Whole archive", cut.archive_bytes ? `about ${size(cut.archive_bytes)}` : "still being read…"],
  ] : []);
  find("#rate .hint").textContent = isCut
    ? "This writes a smaller copy of the archive, which does not give the originals back:"
    : `Now ${rounded(file.picture.rate)} bpp. Drag left to compare a lower rate with the whole.`;
  find("#command").hidden = !isCut;
  find("#command code").textContent = cut.command ?? "";
  find("#command button").textContent = "Copy";
}

function moveDivider(share) {
  stage.split = clamp(share, 0, 1);
  divider.style.left = `${100 * stage.split}%`;
  divider.ariaValueNow = Math.round(100 * stage.split);
  stage.redraw();
}

function turnPage(step) {
  const { page, pages: count } = file.picture;
  change({ page: String(clamp(Number(place.page ?? page) + step, 0, count - 1)) });
}

const actualPixels = () => stage.zoomBy(1 / stage.zoom);
const KEYS = {
  "+": () => stage.zoomBy(1.5), "=": () => stage.zoomBy(1.5), "-": () => stage.zoomBy(1 / 1.5),
  0: () => stage.fit(), 1: actualPixels,
  ArrowUp: () => stage.panBy(0, -120), ArrowDown: () => stage.panBy(0, 120),
  ArrowLeft: () => (stage.fitted ? find("#previous").click() : stage.panBy(-120, 0)),
  ArrowRight: () => (stage.fitted ? find("#next").click() : stage.panBy(120, 0)),
  PageUp: () => file?.picture && turnPage(-1), PageDown: () => file?.picture && turnPage(1),
  "[": () => find("#previous").click(), "]": () => find("#next").click(), Escape: () => find("#back").click(),
};

addEventListener("keydown", (event) => {
  const inControl = event.target.closest("input, select, #divider") && event.key !== "Escape";
  if (section.hidden || inControl || event.ctrlKey || event.metaKey || event.altKey || !KEYS[event.key]) return;
  event.preventDefault();
  KEYS[event.key]();
});
stage.addEventListener("view", () => {
  find("#stage").ariaBusy = stage.busy || !file;
  find("#zoom-level").textContent = `${rounded(100 * stage.zoom, stage.zoom < 1 ? 2 : 3)}%`;
});
stage.addEventListener("fault", (event) => showHarm(event.detail));
find("#zoom-in").onclick = KEYS["+"];
find("#zoom-out").onclick = KEYS["-"];
find("#zoom-level").onclick = () => (stage.fitted ? actualPixels() : stage.fit());

pages.oninput = ({ target }) => target.value && target.validity.valid && change({ page: target.value });
channels.onchange = () => change({ channel: channels.value, window: undefined });
rate.oninput = () => change({ bpp: rates()[rate.value] });
windowing.oninput = ({ target }) => {
  const fields = windowing.elements;
  if (target.type === "range") fields[target.name.replace("-slider", "")].value = tidy(target.valueAsNumber);
  const [low, high] = [fields.low.valueAsNumber, fields.high.valueAsNumber];
  if (low < high) change({ window: `${low},${high}` });
};
find("#window button").onclick = () => change({ window: undefined });
find("#command button").onclick = async ({ target }) => {
  getSelection().selectAllChildren(find("#command code"));
  // A page that is not on this computer has no clipboard to write to.
  const copied = await navigator.clipboard?.writeText(String(getSelection())).then(() => true, () => false);
  target.textContent = copied ? "Copied" : "Selected";
};

divider.onpointerdown = (event) => divider.setPointerCapture(event.pointerId);
divider.onpointermove = (event) => {
  const { left, width } = find("#stage").getBoundingClientRect();
  if (divider.hasPointerCapture(event.pointerId)) moveDivider((event.clientX - left) / width);
};
divider.onkeydown = ({ key }) => moveDivider(stage.split + ({ ArrowLeft: -0.05, ArrowRight: 0.05 }[key] ?? 0));
