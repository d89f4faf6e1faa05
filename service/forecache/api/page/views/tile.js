// A deployment in the list.

import { html } from "../dom.js";
import { badge, facts, note } from "../parts.js";
import { percent } from "../units.js";
import { agentsBadge } from "./edges.js";
import { answer, basis } from "./helping.js";

function figures({ verdict: { helping, attention, last_hour: hour }, edges }) {
  return [
    answer(helping),
    hour &&
      facts([
        ["Hit ratio", percent(hour.hit_ratio)],
        ["LRU, simulated", percent(hour.lru_hit_ratio)],
      ]),
    note(hour && [basis(hour), " "], agentsBadge(edges), attention.length > 0 && [" ", badge("bad", "Needs attention")]),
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
