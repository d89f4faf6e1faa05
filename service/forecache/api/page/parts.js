// The pieces that the views share.

import { html } from "./dom.js";
import { percent } from "./units.js";

/** A name or an id. It is isolated, so that right-to-left marks in it cannot reorder the text around it. */
export const id = (text) => html("bdi", { class: "id" }, text);

/** An id that is explained when it is pressed. */
export const objectButton = (object) =>
  html("button", { type: "button", class: "link", "data-object": object }, id(object));

export const note = (...text) => html("p", { class: "note" }, text);

/** `tone` is good, bad, warn or plain. The words must say it too, for those who cannot tell the colours apart. */
export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, text);

export function facts(pairs) {
  const fact = ([label, value]) => html("div", {}, html("dt", {}, label), html("dd", {}, value));
  return html("dl", { class: "facts" }, pairs.filter(Boolean).map(fact));
}

/** The first cell names its row. The others carry their heading, which a narrow screen shows beside them. */
export function table(headings, rows, style = "figures") {
  const heading = (text) => html("th", { scope: "col" }, text);
  const cell = (content, column) =>
    column ? html("td", { "data-label": headings[column] }, content) : html("th", { scope: "row" }, content);
  const body = rows.map((row) => html("tr", {}, row.map(cell)));
  return html(
    "table",
    { class: style },
    html("thead", {}, html("tr", {}, headings.map(heading))),
    html("tbody", {}, body),
  );
}

export const bar = (share, label) => html("progress", { max: 1, value: share || 0, "aria-label": label });

export const ratioBar = (share, label) => [bar(share, label), html("span", { class: "beside-bar" }, percent(share))];
