// Each cache's agent: its state, what it holds, and the fills that failed.

import { html } from "../dom.js";
import { badge, facts, id, note, objectButton, table } from "../parts.js";
import { bytes, counted, duration, number } from "../units.js";

const FAILURES_SHOWN = 10;

export const isSteering = (edge) => edge.live && !edge.paused;

const isFailing = (edge) => Object.keys(edge.failed ?? {}).length > 0;

/** Only an agent that has reported to this process has its counters. */
const lastReport = (edge) =>
  edge.up && !edge.failed ? "Before the service restarted" : `${duration(edge.silent_seconds)} ago`;

function state(edge) {
  if (!edge) return badge("plain", "No agent");
  if (!edge.up) return badge("bad", "Silent");
  if (edge.purge_failure) return badge("bad", "Cannot purge");
  if (edge.paused) return badge("warn", "Paused");
  if (edge.live && isFailing(edge)) return badge("bad", "Live, but fills are failing");
  if (edge.live) return badge("good", "Live");
  return badge("warn", edge.standing === "lru" ? "Plain LRU" : "Shadow mode");
}

function reasons(heading, pairs, total = pairs.length) {
  if (!pairs.length) return null;
  const rows = pairs.slice(0, FAILURES_SHOWN).map(([object, why]) => [objectButton(object), id(why)]);
  return [
    table([heading, "Reason"], rows, "words"),
    total > rows.length && note(`And ${number(total - rows.length)} more.`),
  ];
}

function report(edge) {
  const suspensions = Object.entries(edge.suspensions).map(([object, why]) => [object, why.reason]);
  const returning = Object.entries(edge.returning_bans ?? {}).map(([object, times]) => [
    object,
    `Viewers have brought it back ${counted(times, "time")}. Remove it at the origin.`,
  ]);
  return [
    facts([
      ["Last report", lastReport(edge)],
      ["Planned and held", edge.objects == null ? "–" : counted(edge.objects, "object")],
      ["Missing", number(edge.missing)],
      ["Fills", number(edge.fills)],
      ["Fetched by the agent", bytes(edge.fill_bytes)],
      ["Failed fills", html("span", { class: edge.fill_failures ? "bad" : "" }, number(edge.fill_failures))],
    ]),
    edge.paused && html("p", { class: "warn" }, "It has stopped steering: ", id(edge.paused)),
    edge.purge_failure && html("p", { class: "bad" }, "It cannot purge: ", id(edge.purge_failure)),
    reasons("Banned, and still served", returning),
    reasons("Failed fill", Object.entries(edge.failed ?? {})),
    reasons("Suspended", suspensions, edge.suspended),
  ];
}

export function edgesView({ config, stats }) {
  const edges = new Map(Object.entries(stats.edges));
  const agentless = Object.keys(config.caches).filter((cache) => !edges.has(cache));
  const entry = (title, body) => html("div", { class: "entry" }, html("h3", {}, title), body);
  const named = (cache) => {
    const parent = config.caches[cache]?.parent;
    return [id(cache), parent && [" below ", id(parent)]];
  };
  return [
    [...edges].map(([cache, edge]) => entry([named(cache), " ", state(edge)], report(edge))),
    agentless.length > 0 &&
      entry(
        [agentless.map((cache, index) => [index > 0 && ", ", named(cache)]), " ", state(null)],
        note(
          "The model assumes that a cache without an agent follows its plan. Run forecache-edge beside it to be sure.",
        ),
      ),
  ];
}

export function agentsBadge(edges) {
  const agents = Object.values(edges);
  const live = agents.filter(isSteering).length;
  if (!agents.length) return badge("plain", "No agent");
  const text = `${live} of ${counted(agents.length, "agent")} live`;
  if (agents.some(isFailing)) return badge("bad", `${text}, fills failing`);
  return badge(live < agents.length ? "warn" : "good", text);
}
