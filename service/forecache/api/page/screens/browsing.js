// The controls for looking through a cache's contents.

import { byId, html, show } from "../dom.js";
import { Panel } from "./panel.js";
import { contentsView } from "../views/contents.js";

const ROWS = 10;
const TYPING_MS = 300;

let next = null;
let typing;

const panel = new Panel("contents", "contents", (page, query, units) => {
  // The contents have shrunk to less than this page's start.
  if (query.offset && query.offset >= page.total) choose(query.prefix);
  next = page.next;
  byId("pages").hidden = page.total <= ROWS;
  // A button that is truly disabled would lose the keyboard's focus.
  byId("previous").ariaDisabled = String(!query.offset);
  byId("next").ariaDisabled = String(next === null);
  return contentsView(page, query, units);
});

function choose(prefix = byId("prefix").value) {
  const chosen = { cache: byId("cache").value, sort: byId("order").value, group: byId("group").value, prefix };
  const given = Object.entries(chosen).filter(([, value]) => value);
  return panel.ask({ ...Object.fromEntries(given), limit: ROWS, offset: 0 });
}

const turnTo = (offset) => panel.ask({ ...panel.query, offset });

export const browsing = {
  follow(deployment) {
    panel.deployment = deployment;
    const [caches, chosen] = [Object.keys(deployment.config.caches), panel.query?.cache];
    show(
      byId("cache"),
      caches.map((cache) => html("option", { value: cache }, cache)),
    );
    const wanted = caches.includes(chosen) ? chosen : caches[0];
    if (byId("cache").value !== wanted) byId("cache").value = wanted;
    if (wanted !== chosen) choose();
  },

  close() {
    clearTimeout(typing);
    panel.close();
    byId("prefix").value = "";
    byId("pages").hidden = true;
  },
};

for (const select of ["cache", "group", "order"]) byId(select).addEventListener("change", () => choose());
byId("prefix").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(() => choose(), TYPING_MS);
});
byId("previous").addEventListener("click", () => turnTo(Math.max(panel.query.offset - ROWS, 0)));
byId("next").addEventListener("click", () => next !== null && turnTo(next));
byId("contents").addEventListener("click", (event) => {
  const prefix = event.target.closest("[data-prefix]")?.dataset.prefix;
  if (prefix === undefined) return;
  byId("prefix").value = prefix;
  choose(prefix);
});
