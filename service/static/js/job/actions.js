// What can be done with a job.

import { request, requestJson } from "../api.js";
import { button, html, isAvailable, setAvailable } from "../dom.js";
import { hasEnded, titleOf } from "../format.js";
import { digitsSwitch } from "./digits.js";
import { problemOf } from "./problem.js";

/** A plain link could not send the API key. */
async function download(job, format, part = "result") {
  const response = await request(`jobs/${job.id}/${part}`, { query: { format } });
  const href = URL.createObjectURL(await response.blob());
  html("a", { href, download: `${part}-${job.id}.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** A button that is unavailable while its work goes on, and reports a failure. */
function action(page, label, work, attributes) {
  async function run({ target }) {
    if (!isAvailable(target)) return;
    setAvailable(target, false);
    await work().then(() => page.report(null), page.report);
    setAvailable(target, true);
  }
  return button(label, run, attributes);
}

const edit = (job, page, method) => page.editJob(job, () => problemOf(job, page.signal), method);

export function actions(job, page) {
  async function remove() {
    if (!confirm(`Delete ${titleOf(job)}? This cannot be undone.`)) return;
    await request(`jobs/${job.id}`, { method: "DELETE" });
    page.open(null);
  }
  const cancel = () => request(`jobs/${job.id}/cancel`, { method: "POST" });
  const save = (format) =>
    action(page, `↓ ${format}`, () => download(job, format), {
      "aria-label": `Download the result as ${format}`,
    });
  return [
    !hasEnded(job) && action(page, "Cancel", cancel),
    digitsSwitch(),
    job.result && ["csv", "json", "npz"].map(save),
    action(page, "Edit", () => edit(job, page)),
    action(page, "Delete", remove),
  ];
}

/** For a search that has a best point and no result. `show` reads the newest one. */
export function incumbentActions(job, page, show) {
  return [
    action(page, "Show the best point", show),
    action(page, "↓ json", () => download(job, "json", "incumbent"), {
      "aria-label": "Download the best point as json",
    }),
  ];
}

/** For a non-convex problem, unless its message says that `local` would refuse it. */
export function localAction(job, page) {
  const { status, message } = job.result ?? {};
  if (status !== "non_convex" || message.includes("without cones or integers")) return null;
  return action(page, "Edit with the method local", () => edit(job, page, "local"));
}

/** A new job rather than `resolve`, which would start at the answer and leave no path. */
export function traceAction(job, problem, page) {
  return action(page, "Solve again with the path", async () => {
    const settings = { method: "POST", query: { trace: true }, body: JSON.stringify(problem) };
    page.open((await requestJson("jobs", settings)).id);
  });
}
