// A deployment in the list.

import { html } from "../dom.js";
import { facts, note } from "../parts.js";
import { percent } from "../units.js";
import { agentsBadge } from "./edges.js";
import { answer, attention, basis, restraints } from "./helping.js";

const FAULTS_SHOWN = 3;

function figures({ verdict, edges }) {
  const hour = verdict.last_hour;
  return [
    answer(verdict.helping),
    hour &&
      facts([
        ["Hit ratio", percent(hour.hit_ratio)],
        ["LRU, simulated", percent(hour.lru_hit_ratio)],
      ]),
    note(hour && [basis(hour), " "], agentsBadge(edges), restraints(verdict)),
    attention(verdict.attention.slice(0, FAULTS_SHOWN)),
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
