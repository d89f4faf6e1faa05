// What LRU would achieve with other capacities.

import { html } from "../dom.js";
import { note, ratioBar, table } from "../parts.js";
import { counted, percent } from "../units.js";

export function capacitiesView({ requests, sample_rate: rate, curve }, units) {
  if (!requests) return note("The estimate appears with the first requests.");
  const row = ({ factor, capacity, hit_ratio: hits, byte_hit_ratio: byteHits, filled, rough }) => [
    [
      html(factor === 1 ? "strong" : "span", {}, units.room(capacity)),
      html("span", { class: "note" }, factor === 1 ? " today" : ` ×${factor}`, !filled && " *", rough && " †"),
    ],
    ratioBar(hits, `Hit ratio at ${factor} times the capacity`),
    percent(byteHits),
  ];
  return [
    table(["Total capacity", "Hit ratio", "By bytes"], curve.map(row), "figures compact"),
    note(
      `These are a plain LRU's figures on the latest ${counted(requests, "request")}`,
      rate < 1 ? `, estimated from ${percent(rate)} of the objects. ` : ". ",
      curve.some((point) => !point.filled) && "* Traffic has not filled this yet, so it may give more. ",
      curve.some((point) => point.rough) && "† The sample is too small for a good estimate.",
    ),
  ];
}
