// A deployment in the list.

import { html } from "../dom.js";
import { facts, note } from "../parts.js";
import { percent } from "../units.js";
import { agentsBadge } from "./edges.js";
import { basis, verdict } from "./helping.js";

function figures({ hour, edges }) {
  return [
    verdict(hour, edges),
    hour.requests > 0 &&
      facts([
        ["Hit ratio", percent(hour.hit_ratio)],
        ["LRU, simulated", percent(hour.lru_hit_ratio)],
      ]),
    note(hour.requests > 0 && [basis(hour), " "], agentsBadge(edges)),
  ];
}

export function tileView(tile) {
  return html(
    "section",
    { class: "card" },
    html("h2", {}, html("a", { href: `#${tile.name}` }, tile.name)),
    tile.refusal ? html("p", { class: "bad" }, "It cannot be read: ", tile.refusal) : figures(tile),
  );
}
