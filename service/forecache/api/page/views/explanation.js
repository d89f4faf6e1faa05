// Why each cache holds one object, or does not.

import { html } from "../dom.js";
import { badge, facts, id, note, objectButton, table } from "../parts.js";
import { number, percent, wholePercent } from "../units.js";

function standing({ share, code }) {
  if (code === "banned" || code === "suspended") return badge("bad", code === "banned" ? "Banned" : "Suspended");
  if (share > 0) return badge("good", share < 1 ? `${percent(share)} planned` : "Planned");
  return code === "reactive" ? badge("good", "In the reactive share") : badge("plain", "Not planned");
}

function atCache([cache, found]) {
  return html(
    "div",
    { class: "entry" },
    html("h3", {}, id(cache), " ", standing(found), found.drained && [" ", badge("warn", "Drained")]),
    html("p", {}, found.reason),
    found.value_to_beat > 0 &&
      note(
        `For its size, it is worth ${number(found.value / found.value_to_beat)} times as much as the worst object held.`,
      ),
  );
}

function followers(list) {
  const row = ({ object, chance, fetched }) => [objectButton(object), wholePercent(chance), fetched ? "Yes" : "No"];
  return list.length > 0 && table(["What follows it", "Chance", "Read ahead"], list.map(row));
}

export function explanationView(found, units) {
  return [
    html("p", { class: "subject" }, id(found.object)),
    facts([
      ["Size", found.size === null ? "Not known" : units.size(found.size)],
      ["Demand", number(found.demand)],
      ...Object.entries(found.predicted).map(([source, weight]) => [
        ["Predicted by ", id(source)],
        `${number(weight)} a slot`,
      ]),
    ]),
    Object.entries(found.caches).map(atCache),
    followers(found.read_ahead?.followers ?? []),
  ];
}
