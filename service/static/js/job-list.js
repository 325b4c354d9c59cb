// The caller's jobs, newest first, a page at a time. It keeps up with jobs sent from elsewhere.

import { requestJson } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { counted, moment, standing, titleOf } from "./format.js";

const PAGE_SIZE = 10;
const REFRESH_SECONDS = 3;

const list = byId("jobs-list");
let cursors = [null];
let nextCursor = null;
let openId;
let latestRequest = 0;
let timer;
let drawn;

export function startJobList() {
  byId("jobs-state").addEventListener("change", () => refreshJobs({ fromStart: true }));
  byId("jobs-older").addEventListener("click", () => {
    if (nextCursor) turnTo([...cursors, nextCursor]);
  });
  byId("jobs-newer").addEventListener("click", () => {
    if (cursors.length > 1) turnTo(cursors.slice(0, -1));
  });
  document.addEventListener("visibilitychange", () => document.hidden || refreshJobs());
  refreshJobs();
}

async function turnTo(wanted) {
  [cursors, nextCursor] = [wanted, null];
  await refreshJobs();
  list.querySelector("a")?.focus();
}

export async function refreshJobs({ fromStart = false } = {}) {
  if (fromStart) cursors = [null];
  clearTimeout(timer);
  const mine = ++latestRequest;
  const state = byId("jobs-state").value || null;
  const query = { limit: PAGE_SIZE, state, cursor: cursors.at(-1) };
  const page = await requestJson("jobs", { query }).catch((error) => ({ error }));
  if (mine !== latestRequest) return;
  // The last job of an older page has gone, so the page before it is now the last.
  if (page.jobs?.length === 0 && cursors.length > 1) {
    cursors = cursors.slice(0, -1);
    return refreshJobs();
  }
  // While the service is away, the last list is better than none.
  if (!page.error?.mayPass) draw(page.jobs ?? [], page.next_cursor);
  fill(byId("jobs-note"), noteOn(page, state));
  if (page.error?.status === 401) return;
  timer = setTimeout(() => document.hidden || refreshJobs(), 1000 * REFRESH_SECONDS);
}

export const clearJobs = () => draw([], null);

function noteOn({ error, jobs }, state) {
  if (error) return error.status === 401 ? "Enter your API key to see your jobs." : error.message;
  return !jobs.length && (state ? `No job is ${state}.` : "No jobs yet.");
}

function draw(jobs, cursor) {
  nextCursor = cursor;
  byId("jobs-older").hidden = !cursor;
  byId("jobs-newer").hidden = cursors.length === 1;
  const signature = jobs.map((job) => job.id + job.state).join();
  if (signature === drawn) return;
  drawn = signature;
  const focused = list.contains(document.activeElement) && document.activeElement.hash;
  fill(list, jobs.map(entry));
  markOpenJob(openId);
  links()
    .find((link) => link.hash === focused)
    ?.focus({ preventScroll: true });
}

function entry(job) {
  const { label, tone } = standing(job);
  const about = `${moment(job.created_at)} · ${counted(job.size.variables, "variable")}`;
  const link = html(
    "a",
    { href: `#job=${job.id}` },
    html("bdi", {}, titleOf(job)),
    html("span", { class: `badge ${tone}` }, label),
    html("span", { class: "hint" }, about),
  );
  return html("li", {}, link);
}

const links = () => [...list.querySelectorAll("a")];

export function markOpenJob(id) {
  openId = id;
  for (const link of links()) link.setAttribute("aria-current", link.hash === `#job=${id}`);
}
