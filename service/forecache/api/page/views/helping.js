// The service's verdict, over charts of hits and origin bytes against the shadow LRU's.

import { chart } from "../chart.js";
import { html } from "../dom.js";
import { inSteps } from "../history.js";
import { badge, id, note } from "../parts.js";
import { counted, duration, number, percent, wholePercent } from "../units.js";
import { isSteering } from "./edges.js";

const TONES = { yes: "good", partly: "warn", not_steering: "warn", no: "bad" };

export const answer = ({ answer, headline, reason }) =>
  html("p", { class: "verdict" }, html("span", { class: TONES[answer] ?? "plain" }, headline), " ", reason);

export function attention(faults) {
  const items = faults.map(({ message }) => html("li", {}, html("bdi", {}, message)));
  return items.length > 0 && [html("h3", { class: "warn" }, "Needs attention"), html("ul", { class: "faults" }, items)];
}

export const basis = (hour) => badge("plain", hour.basis === "edges" ? "As the edges saw it" : "The model's figures");

function charts(hour, steps, { size }) {
  const times = steps.map((step) => step.time);
  const both = (field, value, summary) =>
    [
      [hour.basis === "edges" ? "The edges" : "The model", "ours", field],
      ["LRU, simulated", "baseline", `lru_${field}`],
    ].map(([label, style, name]) => ({
      label,
      style,
      values: steps.map((step) => value(step, name)),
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

function caveats(hour, leftOut, { edges, observed }) {
  if (hour.basis !== "edges")
    return note("No edge has reported its hits, so this is what the plans give if every cache follows them.");
  const idle = Object.values(edges).some((edge) => !isSteering(edge));
  return [
    leftOut > 0 &&
      note(`This leaves out ${counted(leftOut, "request")} from times when no edge reported its hits.`),
    idle &&
      note(
        "Where an agent is not steering, the figures are the server's own. Over all that the edges have reported, the model's ",
        `hit ratio is ${percent(observed.model_hit_ratio)} and LRU's is ${percent(observed.lru_hit_ratio)}.`,
      ),
  ];
}

/** What an operator has overruled. */
export const restraints = ({ frozen, drained }) => [
  frozen && [" ", badge("warn", "Plan frozen")],
  drained.map((cache) => [" ", badge("warn", [id(cache), " drained"])]),
];

function remarks(stats) {
  const { late_requests: late, open_slot_requests: waiting, expired, revalidated } = stats;
  const sentences = [
    waiting > 0 && `The open slot has ${counted(waiting, "request")}, which will count when it closes. `,
    late > 0 && `In all, ${counted(late, "request")} came too late to score. `,
    stats.midgress_byte_ratio > 0 &&
      `In the model, parents served ${percent(stats.parent_hit_ratio)} of the requests, and sent down ${percent(stats.midgress_byte_ratio)} of the bytes requested. Origin bytes are those that leave the last tier, going by the share that the model's parents pass on. `,
    expired > 0 &&
      `In the model, ${counted(expired, "request")} found an expired copy, and ${number(revalidated)} of them took no body from the origin.`,
  ];
  return sentences.some(Boolean) && note(sentences);
}

export function helpingView({ verdict, history, stats, units }) {
  const { last_hour: hour, lifetime } = verdict;
  const opening = [answer(verdict.helping), attention(verdict.attention)];
  if (!hour) {
    return [
      opening,
      note("Figures appear when a slot with requests closes. They cover an hour."),
      lifetime &&
        note(
          basis(lifetime),
          ` Over all ${counted(lifetime.requests, "request")} so far, the hit ratio is ${percent(lifetime.hit_ratio)} and LRU's is ${percent(lifetime.lru_hit_ratio)}.`,
        ),
      remarks(stats),
    ];
  }
  const { steps, leftOut } = inSteps(history, hour.basis);
  return [
    opening,
    note(basis(hour), ` ${counted(hour.requests, "request")} in the last ${duration(Math.max(hour.seconds, 2))}`),
    charts(hour, steps, units),
    caveats(hour, leftOut, stats),
    remarks(stats),
  ];
}
