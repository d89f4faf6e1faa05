// A part of a deployment's screen that keeps itself up to date from one route.

import { byId, html, show } from "../dom.js";
import { Poller } from "../poller.js";
import { read } from "../service.js";

const SECONDS = 5;

export class Panel {
  deployment = null;
  query = null;
  #container;
  #poller;

  /** `view` is given the reply, the query and the deployment's units. */
  constructor(id, route, view) {
    this.#container = byId(id);
    this.#poller = new Poller({
      seconds: SECONDS,
      ask: () => read([this.deployment.name, route], this.query),
      answered: (reply) => this.#show(this.query, view(reply, this.query, this.deployment.units)),
      refused: (refusal) => {
        // While the service is away, the last answer to the same question is worth more than an error.
        if (refusal.mayPass && this.answeredQuery === this.query) return;
        this.#show(null, html("p", { class: "bad" }, `This cannot be read: ${refusal.message}`));
      },
    });
  }

  #show(query, content) {
    this.answeredQuery = query;
    show(this.#container, content);
  }

  ask(query) {
    this.query = query;
    return this.#poller.restart();
  }

  close() {
    this.#poller.stop();
    this.query = null;
    this.#show(null, []);
  }
}
