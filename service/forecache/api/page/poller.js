// Asks one question again and again, and shows each answer.

import { Refusal } from "./service.js";

const RETRY_MS = 1000;
// A question that is slow to answer is asked less often, so that an open page costs the service little.
const REST_FACTOR = 20;
const LONGEST_REST_FACTOR = 10;

export class Poller {
  #timer;
  // An answer to an earlier round is about something that the reader has left.
  #round = 0;

  constructor({ seconds, ask, answered, refused }) {
    Object.assign(this, { interval: 1000 * seconds, ask, answered, refused });
  }

  stop() {
    clearTimeout(this.#timer);
    this.#round += 1;
  }

  async restart() {
    this.stop();
    const [round, began] = [this.#round, performance.now()];
    let rest = RETRY_MS;
    try {
      if (document.hidden) return;
      const answer = await this.ask();
      const took = performance.now() - began;
      rest = Math.min(Math.max(this.interval, REST_FACTOR * took), LONGEST_REST_FACTOR * this.interval);
      if (round === this.#round) this.answered(answer);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (round === this.#round) this.refused(error);
    } finally {
      if (round === this.#round) this.#timer = setTimeout(() => this.restart(), rest);
    }
  }
}
