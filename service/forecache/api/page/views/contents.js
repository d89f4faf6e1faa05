// One page of what a cache holds: its objects, or their sums by prefix or title.

import { html } from "../dom.js";
import { id, note, objectButton, ratioBar, table } from "../parts.js";
import { counted, number, percent } from "../units.js";

function groupName(group, query) {
  if (group === null) return html("span", { class: "plain" }, "In no title");
  if (query.group === "title") return objectButton(group);
  if (!group.endsWith("/") || group === query.prefix) return objectButton(group);
  return html("button", { type: "button", class: "link", "data-prefix": group }, id(group));
}

function rowsOf(page, query, { size }) {
  const figures = (row) => [
    size(row.bytes),
    ratioBar(row.bytes / page.bytes, "Share of the size"),
    number(row.requests),
  ];
  const headings = ["Size", "Share", "Requests"];
  if (page.groups) {
    const rows = page.groups.map((row) => [groupName(row.group, query), number(row.objects), ...figures(row)]);
    return table([query.group === "title" ? "Title" : "Prefix", "Objects", ...headings], rows);
  }
  const part = (row) =>
    row.part === "reactive" ? "Reactive" : row.share < 1 ? `${percent(row.share)} planned` : "Planned";
  const rows = page.contents.map((row) => [objectButton(row.object), part(row), ...figures(row)]);
  return table(["Object", "Held as", ...headings], rows);
}

export function contentsView(page, query, units) {
  const last = Math.min(query.offset + query.limit, page.total);
  const scope = query.prefix ? [" under ", id(query.prefix)] : "";
  if (!page.total) return note("The cache holds nothing", scope, ".");
  const amount = page.unit === "objects" ? "" : `, which take up ${units.size(page.bytes)}`;
  return [
    html(
      "p",
      {},
      `${counted(page.objects, "object")}`,
      scope,
      `${amount}. The capacity is ${units.room(page.capacity)}.`,
    ),
    rowsOf(page, query, units),
    note(
      `Rows ${number(query.offset + 1)} to ${number(last)} of ${number(page.total)}. This is the model of the cache, not a listing of its disk. Requests count once their slot has closed.`,
    ),
  ];
}
