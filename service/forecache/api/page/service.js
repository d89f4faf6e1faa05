// Reads the HTTP API. The token travels only in a header, and is kept only as long as the browser's tab.

const TOKEN_KEY = "forecache-token";
// A call waits up to 15 seconds for another replica to take a deployment over.
const TIMEOUT_MS = 20_000;

export class Refusal extends Error {
  /** The status is 0 if there was no reply. */
  constructor(status, detail) {
    super(detail);
    this.status = status;
    this.mayPass = status === 0 || status === 429 || status >= 500;
  }
}

export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  set: (value) => sessionStorage.setItem(TOKEN_KEY, value),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

/** `path` is the list of names under /v1/deployments. The URL is relative, so a proxy may add a prefix. */
export async function read(path, query = {}) {
  const url = new URL(["v1/deployments", ...path.map(encodeURIComponent)].join("/"), document.baseURI);
  url.search = new URLSearchParams(query);
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  let reply;
  try {
    reply = await fetch(url, { headers, cache: "no-store", signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (reply.ok) return await reply.json();
  } catch {
    throw new Refusal(0, "no reply");
  }
  // A proxy in front of the service sends errors of its own, which are not JSON.
  const problem = await reply.json().catch(() => ({}));
  throw new Refusal(reply.status, problem.detail ?? `status ${reply.status}`);
}
