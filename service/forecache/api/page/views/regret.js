// The regret, and how each budget stands.

import { html } from "../dom.js";
import { badge, bar, facts, note } from "../parts.js";
import { number } from "../units.js";

const BUDGETS = { storage: "Storage budget", routing: "Routing budget", delay: "Delay budget" };
const ROUNDING = 1e-6;

function budget([name, { spend: total, budgeted_spend: spend, allowance, excess, violation }]) {
  const title = BUDGETS[name] ?? name;
  const standing = excess > 0 ? badge("bad", `Over by ${number(excess)}`) : badge("good", "Kept");
  return html(
    "div",
    { class: "entry" },
    html("h3", {}, title, " ", standing),
    bar(allowance ? spend / allowance : spend, `${title} used`),
    note(
      `${number(spend)} spent of ${number(allowance)} allowed so far. `,
      total - spend > ROUNDING * total && `Another ${number(total - spend)} was spent without a budget. `,
      `The violation, which sums each slot's overspending, is ${number(violation)}.`,
    ),
  );
}

export function regretView({ stats }) {
  const budgets = Object.entries(stats.budgets);
  return [
    facts([
      ["Regret", number(stats.regret)],
      ["Proven bound", stats.regret_bound === null ? "None" : number(stats.regret_bound)],
      ["Utility earned", number(stats.utility)],
    ]),
    note(
      `Regret is what the best fixed plan would have earned beyond the model since slot ${stats.regret_since_slot}. `,
      "Below zero, the plans beat every fixed one.",
    ),
    budgets.length ? budgets.map(budget) : note(`No budget is set. Storage has cost ${number(stats.spend)} so far.`),
  ];
}
