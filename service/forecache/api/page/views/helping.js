// Whether forecache is helping: hits and origin bytes against the shadow LRU's.

import { chart } from "../chart.js";
import { html } from "../dom.js";
import { badge, note } from "../parts.js";
import { counted, duration, number, percent, points, wholePercent } from "../units.js";
import { isSteering } from "./edges.js";

// Smaller differences are called level.
const HIT_MARGIN = 0.005;
const ORIGIN_MARGIN = 0.01;
const FEWEST_REQUESTS = 100;

const beyond = (difference, margin) => (Math.abs(difference) >= margin ? Math.sign(difference) : 0);

function compare(hour) {
  const gain = hour.hit_ratio - hour.lru_hit_ratio;
  const extra = (hour.origin_bytes - hour.lru_origin_bytes) / hour.lru_origin_bytes;
  const [hits, origin] = [beyond(gain, HIT_MARGIN), beyond(extra, ORIGIN_MARGIN)];
  const ofHits = hits ? `${points(gain)} ${hits > 0 ? "above" : "below"}` : "level with";
  const amount = Number.isFinite(extra) ? `${wholePercent(Math.abs(extra))} ` : "";
  const ofOrigin = origin ? `${amount}${origin > 0 ? "more" : "fewer"}` : "about as many";
  return { hits, origin, words: `hit ratio is ${ofHits} LRU's, with ${ofOrigin} bytes from the origin.` };
}

function judge(hour, edges, { hits, origin }) {
  const agents = Object.values(edges);
  if (hour.requests < FEWEST_REQUESTS) return ["plain", "Too early to tell."];
  if (hour.fromEdges && agents.length && !agents.some(isSteering)) return ["warn", "No agent is steering."];
  const where = hour.fromEdges ? "" : ", in the model";
  if (!hits && !origin) return ["plain", `No difference${where}.`];
  if (hits === origin) return ["warn", `Partly${where}.`];
  return hits > origin ? ["good", `Yes${where}.`] : ["bad", `No${where}.`];
}

export function verdict(hour, edges) {
  if (!hour.requests) return html("p", { class: "verdict plain" }, "No recent requests.");
  const comparison = compare(hour);
  const [tone, answer] = judge(hour, edges, comparison);
  const whose = hour.fromEdges ? " The edges' " : " The ";
  return html("p", { class: "verdict" }, html("span", { class: tone }, answer), whose, comparison.words);
}

export const basis = (hour) => badge("plain", hour.fromEdges ? "As the edges saw it" : "The model's figures");

function charts(hour, { size }) {
  const times = hour.steps.map((step) => step.time);
  const both = (field, value, summary) =>
    [
      [hour.fromEdges ? "The edges" : "The model", "ours", field],
      ["LRU, simulated", "baseline", `lru_${field}`],
    ].map(([label, style, name]) => ({
      label,
      style,
      values: hour.steps.map((step) => value(step, name)),
      summary: summary(hour[name]),
    }));
  const hitRatios = both("hit_ratio", (step, name) => step[name], percent);
  const rates = both("origin_bytes", (step, name) => step[name] / step.seconds, size);
  return html(
    "div",
    { class: "pair" },
    chart({ title: "Hit ratio", times, series: hitRatios, format: wholePercent, most: 1 }),
    chart({ title: "From the origin, fills included", times, series: rates, format: (rate) => `${size(rate)}/s` }),
  );
}

function caveats(hour, { edges, observed }) {
  if (!hour.fromEdges)
    return note("No edge has reported its hits, so this is what the plans give if every cache follows them.");
  const idle = Object.values(edges).some((edge) => !isSteering(edge));
  return [
    hour.leftOut > 0 &&
      note(`This leaves out ${counted(hour.leftOut, "request")} from times when no edge reported its hits.`),
    idle &&
      note(
        "Where an agent is not steering, the figures are the server's own. Over all that the edges have reported, the model's ",
        `hit ratio is ${percent(observed.model_hit_ratio)} and LRU's is ${percent(observed.lru_hit_ratio)}.`,
      ),
  ];
}

export function helpingView({ hour, stats, units }) {
  if (!hour.requests) {
    const earlier = stats.hit_ratio !== null;
    return [
      verdict(hour, stats.edges),
      note(
        "Figures appear when a slot with requests closes. They cover an hour, and begin again after a restart or a takeover.",
      ),
      earlier &&
        note(
          `Over all ${number(stats.requests)} requests so far, the model's hit ratio is ${percent(stats.hit_ratio)} and LRU's is ${percent(stats.lru_hit_ratio)}.`,
        ),
    ];
  }
  return [
    verdict(hour, stats.edges),
    note(basis(hour), ` ${counted(hour.requests, "request")} in the last ${duration(Math.max(hour.span, 2))}`),
    charts(hour, units),
    caveats(hour, stats),
  ];
}
