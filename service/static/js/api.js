// Requests to the service. The result worker uses this too, so it touches no element.

// Relative to this file, so that the page also works under a proxy's path prefix.
const ROOT = new URL("../../v1/", import.meta.url);
const RATE_LIMIT_TRIES = 5;

/** `key` goes with every request. The other two hear what the service makes of it. */
export const access = { key: "", onAccepted() {}, onRefused() {} };

/** The service's problem details. `status` is 0 where there was no answer. */
export class ApiError extends Error {
  constructor({ status, detail, field = null, line = null }) {
    super(detail);
    Object.assign(this, { status, detail, field, line });
  }

  get mayPass() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

export const unreachable = () =>
  new ApiError({ status: 0, detail: "The service cannot be reached. Is it still running?" });

/** `tries` bounds how often a request is sent while a rate limit turns it away. */
export async function request(path, { query = {}, tries = RATE_LIMIT_TRIES, ...rest } = {}) {
  const url = new URL(path, ROOT);
  url.search = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== null));
  const { key } = access;
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  for (let tried = 1; ; tried++) {
    const response = await fetch(url, { ...rest, headers, cache: "no-store" }).catch(failed);
    if (response.ok && key === access.key) access.onAccepted();
    if (response.ok) return response;
    const problem = await problemOf(response);
    if (response.status === 401 && key === access.key) access.onRefused();
    if (problem.code !== "rate_limited" || tried === tries) throw new ApiError(problem);
    await pause(Number(response.headers.get("Retry-After")) || 1);
  }
}

export async function requestJson(path, settings) {
  const response = await request(path, settings);
  // The connection may also break after the answer has begun.
  return response.json().catch(failed);
}

function failed(error) {
  throw error.name === "AbortError" ? error : unreachable();
}

/** A proxy in front of the service answers in its own way. */
async function problemOf(response) {
  const body = await response.json().catch(() => null);
  const fallback = `The answer was ${response.status} ${response.statusText}`.trim() + ".";
  const detail = typeof body?.detail === "string" ? body.detail : fallback;
  return { ...body, status: response.status, detail };
}
