// Numbers, times and states as people read them.

const ABSENT = "–";
const withMinus = (text) => text.replaceAll("-", "−");
const withShortExponent = (text) => withMinus(text.replace("e+", "e"));

/** To so many digits, for where room is short, as on an axis. */
export function rounded(value, digits) {
  if (value === null || value === undefined) return ABSENT;
  const near = Number(value.toPrecision(digits));
  const size = Math.abs(near);
  const plain = size === 0 || (size >= 1e-4 && size < 1e9);
  return withShortExponent(plain ? String(near) : near.toExponential());
}

/** Only the fraction is rounded, as far up as float64 holds every whole number. */
export function number(value, digits = 7) {
  const size = Math.abs(value);
  const fillsTheDigits = size >= 10 ** (digits - 1) && size <= Number.MAX_SAFE_INTEGER;
  return fillsTheDigits ? withMinus(value.toFixed(0)) : rounded(value, digits);
}

/** The shortest text that reads back as the same float64. */
export const exact = (value) => withShortExponent(String(value));

/** For residuals, of which only the size matters. */
export function magnitude(value) {
  const plain = !value || (Math.abs(value) >= 0.01 && Math.abs(value) < 1000);
  return plain ? rounded(value, 2) : withShortExponent(value.toExponential(1));
}

export const percent = (share) => (share === null ? ABSENT : `${rounded(100 * share, 3)}%`);

export const count = (value) => value.toLocaleString("en");

export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export const duration = (seconds) =>
  seconds < 1 ? `${(1000 * seconds).toFixed(1)} ms` : `${seconds.toFixed(2)} s`;

export const bytes = (size) =>
  size < 1e6 ? `${Math.ceil(size / 1e3)} kB` : `${(size / 1e6).toFixed(1)} MB`;

export function moment(text) {
  const time = new Date(text);
  const today = time.toDateString() === new Date().toDateString();
  return today ? time.toLocaleTimeString() : time.toLocaleString();
}

export const words = (identifier) => identifier.replaceAll("_", " ");

export const titleOf = (job) => job.name?.trim() || `Job ${job.id.slice(0, 8)}`;

export const hasEnded = (job) => !["queued", "running"].includes(job.state);

/** Only a problem with integer or semi-continuous variables has a count of nodes. */
export const wasSearched = (result) => Number.isInteger(result.nodes);

export const isOptimum = (status) => ["optimal", "locally_optimal"].includes(status);

const TONES = {
  optimal: "good",
  infeasible: "bad",
  non_convex: "bad",
  failed: "bad",
  running: "busy",
  queued: "idle",
  cancelled: "idle",
  removed: "idle",
};

/**
 * A finished job goes by its verdict, since an infeasible one is also finished. Any other goes by
 * its state: a cancelled search has the status `time_limit`, though it reached no limit.
 */
export function standing(job) {
  const name = (job.state === "finished" && job.status) || job.state;
  return { label: words(name), tone: TONES[name] ?? "warn" };
}
