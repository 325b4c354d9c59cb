// Following a job's state and log, by asking for what is new.
//
// The service also has a stream of events, but a stream holds a connection, and over HTTP/1.1 a
// browser has only six to a host for all its tabs. Six open jobs would leave none for Cancel.

import { ApiError, pause, requestJson } from "../api.js";
import { hasEnded } from "../format.js";

// The route's default, which is quick to answer, and its maximum, for when requests are scarce.
const [USUAL_ROWS, MOST_ROWS] = [1000, 10_000];
// The rows of a traced job hold x. This many numbers make an answer of about 20 MB.
const MOST_TRACED_NUMBERS = 1e6;
// The pause grows from about a small job's time to what still looks live in a plot.
const [FIRST_PAUSE_SECONDS, PAUSE_GROWTH, LONGEST_PAUSE_SECONDS] = [0.02, 1.3, 0.4];
// A hidden tab shows only its title.
const HIDDEN_PAUSE_SECONDS = 2;
const RETRY_SECONDS = 1;
// Under a rate limit the pause grows up to this, which is a little more than the job list's.
const LIMITED_PAUSE_SECONDS = 5;

/** Resolves when the job has ended and its whole log is read. `onState` hears of each change. */
export async function follow(job, { signal, onState, onRows, onConnection }) {
  const width = job.options.trace ? job.size.variables : 1;
  let wantedRows = USUAL_ROWS;
  let [state, attempt, after] = [job.state, job.attempts, -1];
  let [seconds, longest] = [FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS];

  /** Under a rate limit the page asks less often, to leave requests for its buttons. */
  function slowDown() {
    longest = Math.min(longest + RETRY_SECONDS, LIMITED_PAUSE_SECONDS);
    [seconds, wantedRows] = [longest, MOST_ROWS];
  }

  async function nextPage() {
    for (let isFirstTry = true; ; isFirstTry = false) {
      try {
        const limit = Math.min(wantedRows, Math.ceil(MOST_TRACED_NUMBERS / width));
        const settings = { query: { after, limit }, signal, tries: 1 };
        const page = await requestJson(`jobs/${job.id}/iterations`, settings);
        if (!isFirstTry) onConnection(null);
        return page;
      } catch (error) {
        if (!(error instanceof ApiError && error.mayPass)) throw error;
        if (error.status === 429) slowDown();
        else onConnection(error);
        await pause(Math.max(RETRY_SECONDS, seconds));
      }
    }
  }

  for (;;) {
    const page = await nextPage();
    // Each attempt numbers its rows from 0, so those that follow the last one's are of no use.
    const isStale = page.attempt !== attempt && after >= 0;
    if (page.state !== state || page.attempt !== attempt) {
      ({ state, attempt } = page);
      onState({ state, attempts: attempt });
    }
    const rows = isStale ? [] : page.iterations;
    after = isStale ? -1 : (rows.at(-1)?.iteration ?? after);
    if (isStale || rows.length) onRows(rows, attempt);
    if (isStale || page.has_more) continue;
    if (hasEnded(page)) return;
    await pause(document.hidden ? Math.max(seconds, HIDDEN_PAUSE_SECONDS) : seconds);
    seconds = Math.min(longest, seconds * PAUSE_GROWTH);
  }
}
