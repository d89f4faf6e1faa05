// How to begin, with commands for this very service.

import { html } from "../dom.js";
import { note } from "../parts.js";

export function beginView(url, needsToken) {
  const header = needsToken ? ' \\\n  -H "Authorization: Bearer $FORECACHE_ADMIN_TOKEN"' : "";
  const step = (title, command) => html("div", { class: "entry" }, html("h2", {}, title), html("pre", {}, command));
  return [
    step("Watch simulated viewers", `forecache demo --url ${url}`),
    step(
      "Or describe your own cache",
      `curl -X PUT ${url}/v1/deployments/cdn${header} \\\n  -d '{"caches": {"edge": {"capacity": "50GB"}}}'`,
    ),
    step(
      "Then run the agent beside nginx or Varnish",
      `forecache-edge --attach --shadow --service ${url} \\\n  --deployment cdn --cache edge --agent-url http://127.0.0.1:80`,
    ),
    note(
      "In shadow mode the agent only reports. It needs one log format, which docs/edges.md describes. ",
      "After make run, both commands are in .venv/bin. ",
      needsToken && "The demo reads FORECACHE_ADMIN_TOKEN, and the agent needs a token with the role edge.",
    ),
  ];
}
