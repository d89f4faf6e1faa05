// What each source of predictions is worth, and read-ahead.

import { html } from "../dom.js";
import { badge, id, note, table } from "../parts.js";
import { bytes, counted, number, percent } from "../units.js";

const RANKS_SHOWN = 5;

function readAheadAtEdges(edges) {
  const reading = Object.values(edges).filter((edge) => edge.read_ahead_fetches != null);
  const total = (field) => reading.reduce((sum, edge) => sum + (edge[field] ?? 0), 0);
  if (!reading.length) return null;
  const [fetches, hits] = [total("read_ahead_fetches"), total("read_ahead_hits")];
  return [
    "The agents",
    number(fetches),
    number(hits),
    bytes(total("read_ahead_bytes")),
    bytes(total("read_ahead_wasted_bytes")),
  ];
}

function readAhead({ read_ahead: model, edges }, { size }) {
  if (!model) return html("h3", {}, "Read-ahead ", badge("plain", "Off"));
  const rows = [
    readAheadAtEdges(edges),
    ["The model", number(model.fetches), number(model.hits), size(model.fetch_bytes), size(model.wasted_bytes)],
  ];
  return [
    html("h3", {}, "Read-ahead ", badge(model.rules ? "good" : "plain", `${counted(model.rules, "rule")} in force`)),
    table(["Counted by", "Fetches", "Hits", "Fetched", "Wasted"], rows.filter(Boolean)),
    model.fetches > 0 &&
      note(
        `In the model, viewers asked for ${percent(model.accuracy)} of the fetches, `,
        `and ${counted(model.too_soon, "request")} came too soon to hit.`,
      ),
  ];
}

function lists(sources, { size }) {
  const chances = (all) =>
    [...all.slice(0, RANKS_SHOWN).map(percent), ...(all.length > RANKS_SHOWN ? ["…"] : [])].join(", ");
  const rows = Object.entries(sources)
    .filter(([, source]) => source.chance_by_rank.length)
    .map(([name, source]) => [
      [id(name), note(`Chance by rank: ${chances(source.chance_by_rank)}`)],
      number(source.hits),
      size(source.fetch_bytes),
    ]);
  if (!rows.length) return [];
  return [
    table(["Lists of", "Hits won", "Fetched"], rows),
    note("In the model, these requests hit because their files had been fetched for a list."),
  ];
}

function predictions(sources, units) {
  const row = ([name, source]) => [
    [id(name), source.silent_slots > 0 && note(`Silent for ${counted(source.silent_slots, "slot")}`)],
    number(source.predicted),
    percent(source.accuracy),
    number(source.weight),
  ];
  const rows = Object.entries(sources).map(row);
  return [
    html("h3", {}, "Predictions"),
    rows.length
      ? [
          table(["Source", "Predicted", "Came true", "Trust"], rows),
          note("Trust is the weight that the policy has learned to give a source."),
          ...lists(sources, units),
        ]
      : note("No source is sending predictions."),
  ];
}

export function sourcesView({ stats, units }) {
  const parts = [readAhead(stats, units), predictions(stats.sources, units)];
  return parts.map((part) => html("div", { class: "entry" }, part));
}
