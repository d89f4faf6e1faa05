// A deployment's last hour: reading it a piece at a time, and adding it up.

import { read } from "./service.js";

const HOUR = 3600;
const SUMS = ["seconds", "requests", "hits", "lru_hits", "origin_bytes", "lru_origin_bytes"];
const MOST_STEPS = 60;
const known = new Map();

export async function readHistory(name) {
  const before = known.get(name);
  // The newest point still grows, so it is read again.
  const kept = before?.points.slice(0, -1) ?? [];
  const reply = await read([name, "history"], kept.length ? { since: kept.at(-1).time } : {});
  if (kept.length && reply.started !== before.started) {
    known.delete(name);
    return readHistory(name);
  }
  const history = { ...reply, points: [...kept, ...reply.points].filter((point) => point.time > reply.now - HOUR) };
  known.set(name, history);
  return history;
}

function add(points) {
  const sums = Object.fromEntries(SUMS.map((field) => [field, points.reduce((sum, point) => sum + point[field], 0)]));
  return { ...sums, hit_ratio: sums.hits / sums.requests, lru_hit_ratio: sums.lru_hits / sums.requests };
}

/** The points of one basis, merged into as many steps as a chart can show. */
export function inSteps({ now, points, step_seconds: step }, basis) {
  const counts = (point) => point.basis === basis;
  const span = points.length ? now - points[0].time + points[0].seconds : 0;
  const width = step * Math.max(Math.ceil(span / step / MOST_STEPS), 1);
  const steps = [...Map.groupBy(points, (point) => Math.floor(point.time / width)).values()];
  return {
    leftOut: add(points.filter((point) => !counts(point))).requests,
    steps: steps.map((group) => ({ ...add(group.filter(counts)), time: group.at(-1).time })),
  };
}
