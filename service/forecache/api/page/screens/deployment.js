// The screen of one deployment. Its figures come with the page's own rounds, and its costlier parts have theirs.

import { browsing } from "./browsing.js";
import { byId, show } from "../dom.js";
import { readHistory } from "../history.js";
import { Panel } from "./panel.js";
import { read } from "../service.js";
import { counted, duration, number, unitsOf } from "../units.js";
import { capacitiesView } from "../views/capacities.js";
import { edgesView } from "../views/edges.js";
import { explanationView } from "../views/explanation.js";
import { helpingView, restraints } from "../views/helping.js";
import { regretView } from "../views/regret.js";
import { sourcesView } from "../views/sources.js";

const VIEWS = { helping: helpingView, edges: edgesView, sources: sourcesView, regret: regretView };

const capacities = new Panel("capacities", "capacity", (reply, _, units) => capacitiesView(reply, units));
const explanation = new Panel("explanation", "explain", (reply, _, units) => explanationView(reply, units));
let isOpen = false;

export async function readDeployment(name) {
  const asked = [read([name]), read([name, "stats"]), read([name, "verdict"]), readHistory(name)];
  const [config, stats, verdict, history] = await Promise.all(asked);
  return { name, config, stats, verdict, history, units: unitsOf(config, stats) };
}

function settings({ config, stats }) {
  const { seconds = 10, requests, manual } = config.slot ?? {};
  const length = seconds < 90 ? counted(seconds, "second") : duration(seconds);
  return [
    `Policy ${config.policy.name}`,
    counted(Object.keys(config.caches).length, "cache"),
    manual ? "slots closed by hand" : `slots of ${requests ? counted(requests, "request") : length}`,
    `slot ${number(stats.slots + 1)}`,
    `${counted(stats.objects, "object")} known`,
  ].join(" · ");
}

export function showDeployment(deployment) {
  show(byId("name"), deployment.name);
  show(byId("settings"), settings(deployment), restraints(deployment.verdict));
  for (const [section, view] of Object.entries(VIEWS)) show(byId(section), view(deployment));
  capacities.deployment = explanation.deployment = deployment;
  browsing.follow(deployment);
  if (!isOpen) capacities.ask({});
  isOpen = true;
}

export function closeDeployment() {
  isOpen = false;
  for (const panel of [capacities, explanation, browsing]) panel.close();
  for (const section of Object.keys(VIEWS)) show(byId(section));
  byId("search").reset();
}

byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  explanation.ask({ object: byId("object").value });
});

byId("sections").addEventListener("click", async (event) => {
  const object = event.target.closest("[data-object]")?.dataset.object;
  if (object === undefined) return;
  // The field would drop a line break, so the id is not read back from it.
  byId("object").value = object;
  await explanation.ask({ object });
  byId("explanation").focus();
});
