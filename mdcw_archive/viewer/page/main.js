// Shows the view that the address names, and shows it again when the archive changes.

import { ask, currentPlace, find } from "./common.js";
import * as gallery from "./gallery.js";
import * as picture from "./picture.js";

const POLL = { reading: 700, idle: 3000 };
let known = null;

function route() {
  const place = currentPlace();
  const [shown, other] = place.file ? [picture, gallery] : [gallery, picture];
  other.hide();
  shown.show(place);
}

async function watch() {
  const archive = document.hidden && known ? null : await ask("api/archive");
  if (archive && !archive.error) {
    gallery.showTotals(archive);
    const changed = known && known.version !== archive.version;
    if (changed || (known && known.read !== archive.read)) {
      (currentPlace().file ? picture : gallery).refresh(changed);
    }
    known = archive;
  }
  setTimeout(watch, known && known.read < known.files ? POLL.reading : POLL.idle);
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href]:not([download])");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  // The gallery is the entry before a picture's, and stepping from file to file keeps it so.
  if (link === find("#back") && history.state?.afterGallery) return history.back();
  if (link.closest("#picture") && link !== find("#back")) history.replaceState(history.state, "", link.href);
  else history.pushState({ afterGallery: link.matches(".card") }, "", link.href);
  route();
});
addEventListener("popstate", route);
route();
watch();
