// Why each cache holds one object, or does not.

import { html } from "../dom.js";
import { badge, facts, id, note, objectButton, table } from "../parts.js";
import { counted, duration, number, percent, wholePercent } from "../units.js";

function standing({ share, code }) {
  if (code === "banned" || code === "suspended") return badge("bad", code === "banned" ? "Banned" : "Suspended");
  if (code === "in_parts") return null;
  if (share > 0) return badge("good", share < 1 ? `${percent(share)} planned` : "Planned");
  return code === "reactive" ? badge("good", "In the reactive share") : badge("plain", "Not planned");
}

function atCache([cache, found]) {
  return html(
    "div",
    { class: "entry" },
    html("h3", {}, id(cache), " ", standing(found), found.drained && [" ", badge("warn", "Drained")]),
    html("p", {}, found.reason, found.renewed && " It is fetched again as it expires."),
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

/** A title's files, or the one file that has slices or variants. */
function files({ files: listed, file_count: total, caches }, { size }) {
  if (!total) return null;
  const names = Object.keys(caches);
  const held = (file, cache) =>
    file.held[cache] ? `${size(file.held[cache])} (${wholePercent(file.held[cache] / file.size)})` : "Nothing";
  const row = (file) => [
    objectButton(file.object),
    file.size === null ? "Not known" : size(file.size),
    names.map((cache) => html("div", {}, names.length > 1 && [id(cache), ": "], held(file, cache))),
  ];
  const [{ parts, part_count: count }] = listed;
  return [
    table(["File", "Known size", "Held"], listed.map(row)),
    total > listed.length && note(`And ${counted(total - listed.length, "more file")}.`),
    total === 1 && count > 0 && table([`Slices and variants (${number(count)})`], parts.map((part) => [objectButton(part)])),
  ];
}

function lifetime({ ttl, revalidates }) {
  if (ttl === null) return null;
  return ["Lifetime", ttl ? [duration(ttl), revalidates && ", then revalidated"] : "May not be stored"];
}

export function explanationView(found, units) {
  const isWhole = found.size !== null || !found.file_count;
  return [
    html("p", { class: "subject" }, id(found.object)),
    facts([
      isWhole && ["Size", found.size === null ? "Not known" : units.size(found.size)],
      isWhole && ["Demand in closed slots", number(found.demand)],
      lifetime(found),
      ...Object.entries(found.predicted).map(([source, weight]) => [
        ["Predicted by ", id(source)],
        `${number(weight)} a slot`,
      ]),
    ]),
    Object.entries(found.caches).map(atCache),
    files(found, units),
    followers(found.read_ahead?.followers ?? []),
  ];
}
