// Joins the parts of the page. The address says which job is open, so it can be shared.

import { announce, byId } from "./dom.js";
import { editJob, keyChanged, startForm } from "./form/form.js";
import { loadMethods } from "./form/options.js";
import { clearJobs, markOpenJob, refreshJobs, startJobList } from "./job-list.js";
import { showJob } from "./job/view.js";
import { startKey } from "./key.js";

let shown = new AbortController();

function open(id) {
  location.hash = id ? `job=${id}` : "";
}

function route() {
  const id = location.hash.match(/^#job=(\w+)$/)?.[1];
  shown.abort();
  shown = new AbortController();
  document.title = "qpserve";
  byId("job").hidden = !id;
  byId("welcome").hidden = Boolean(id);
  markOpenJob(id);
  const page = { signal: shown.signal, open, reload: route, editJob, refreshJobs };
  if (id) showJob(byId("job"), id, page);
  return id;
}

addEventListener("hashchange", () => {
  refreshJobs();
  if (!route()) return;
  const { top } = byId("job").getBoundingClientRect();
  const inSight = top >= 0 && top <= innerHeight / 2;
  // Someone who can see the answer beside the form may want to go on typing.
  if (inSight && byId("form").contains(document.activeElement)) return;
  byId("job").focus({ preventScroll: true });
  if (!inSight) byId("job").scrollIntoView();
});

startKey((isAnotherUser) => {
  keyChanged(isAnotherUser);
  clearJobs();
  announce("");
  loadMethods();
  refreshJobs({ fromStart: true });
  route();
});
startForm(open);
startJobList();
route();
