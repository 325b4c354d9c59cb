// One job, followed from whatever state it is in to its end.

import { requestJson } from "../api.js";
import { announce, button, fill, html, notice } from "../dom.js";
import { hasEnded, isOptimum, standing, titleOf } from "../format.js";
import { convergencePlot } from "../plots/convergence.js";
import { planePlot } from "../plots/plane.js";
import { isDrawable } from "../plots/quadrics.js";
import { searchPlot } from "../plots/search.js";
import { actions, incumbentActions, localAction, traceAction } from "./actions.js";
import { follow } from "./follow.js";
import { resultReader } from "./result-reader.js";
import { bindingTable, incumbentTable, logTable, resultTables } from "./tables.js";
import { verdict } from "./verdict.js";

const REDRAW_MILLISECONDS = 150;
const MOST_BINDING = 10_000;
const MOST_DRAWN_CONSTRAINTS = 5000;

function unlessNone(error) {
  if (error.status !== 409) throw error;
}

/** `page` has `signal`, which ends all this, and `open`, `reload`, `editJob` and `refreshJobs`. */
export function showJob(root, id, page) {
  const view = new JobView(root, id, page);
  view.run().catch((error) => {
    if (page.signal.aborted) return;
    view.report(error, error.status !== 404 && button("Try again", page.reload));
  });
}

class JobView {
  rows = [];
  attempt = 0;
  rest = REDRAW_MILLISECONDS;
  heading = html("div", { class: "heading" }, html("p", { class: "muted" }, "Reading the job…"));
  verdict = html("div", { class: "verdict" });
  incumbent = html("div", { class: "actions" });
  faults = html("div", { role: "alert" });
  plots = html("div", { class: "columns" });
  tables = html("div", { class: "columns" });

  constructor(root, id, page) {
    Object.assign(this, { root, id, signal: page.signal });
    this.page = { ...page, report: (error) => this.report(error) };
    this.reader = resultReader(id, page.signal);
    this.top = html("section", { class: "card" }, this.heading, this.faults, this.verdict);
    fill(root, this.top);
  }

  async run() {
    const first = await this.reader.load();
    this.convergence = convergencePlot(this.rows, this.signal);
    this.log = logTable(this.rows);
    this.search = searchPlot(this.rows, this.signal);
    this.plots.append(this.search.element, this.convergence.element);
    // With two variables the picture is the answer. With more, the tables are.
    const parts =
      first.size.variables === 2 ? [this.plots, this.tables] : [this.tables, this.plots];
    this.root.append(...parts, this.log.element);
    this.setJob(first);
    const plane = this.addPlane(first);
    let onEnded;
    // The result is read as soon as the job has ended, however much of its log is still to come.
    const stopped = new Promise((resolve) => (onEnded = resolve));
    const followed = follow(first, {
      signal: this.signal,
      onState: (change) => (hasEnded(change) ? onEnded() : this.setJob({ ...first, ...change })),
      onRows: (rows, attempt) => this.addRows(rows, attempt),
      onConnection: (error) => this.report(error, "Trying again…"),
    });
    const ended = hasEnded(first) ? Promise.resolve(first) : stopped.then(() => this.reader.load());
    await Promise.all([plane, followed, ended.then((job) => this.explain(job, plane))]);
    this.redraw();
    this.convergence.finish();
  }

  report(error, advice) {
    if (this.isRemoved || this.signal.aborted) return;
    if (error?.status === 404 && this.job) this.showRemoved();
    if (error && !this.job) fill(this.heading);
    const message = error?.status === 401 ? "Enter your API key to see this job." : error?.message;
    fill(this.faults, error && notice("bad", html("p", {}, message), advice));
  }

  /** The job was deleted elsewhere, or has expired, so all that was shown of it is out of date. */
  showRemoved() {
    this.isRemoved = true;
    this.drawHeading({ ...this.job, state: "removed" }, null);
    fill(this.root, fill(this.top, this.heading, this.faults));
  }

  setJob(job) {
    if (this.isRemoved) return;
    const changed = job.state !== this.job?.state;
    this.job = job;
    this.redraw();
    if (changed) this.drawHeading(job, actions(job, this.page));
  }

  drawHeading(job, buttons) {
    const { label, tone } = standing(job);
    const name = html("h2", {}, html("bdi", {}, titleOf(job)));
    const hadFocus = this.heading.contains(document.activeElement);
    fill(
      this.heading,
      html("div", { class: "title" }, name, html("span", { class: `badge ${tone}` }, label)),
      html("div", { class: "actions" }, buttons),
    );
    if (hadFocus) this.root.focus({ preventScroll: true });
    document.title = `${label} · ${titleOf(job)} · qpserve`;
    announce(`${titleOf(job)}: ${label}`);
    this.page.refreshJobs();
  }

  addRows(rows, attempt) {
    if (attempt !== this.attempt) {
      [this.attempt, this.rows.length] = [attempt, 0];
      this.log.refresh();
    }
    for (const row of rows) {
      if (row.x?.length !== 2) row.x = null;
      this.rows.push(row);
    }
    this.timer ??= setTimeout(() => this.redraw(), this.rest);
  }

  redraw() {
    clearTimeout(this.timer);
    this.timer = null;
    const started = performance.now();
    // A verdict is drawn once, so that its text can be selected while a long log arrives.
    if (!this.hasResult) {
      const latest = this.rows.at(-1) ?? this.job.progress;
      fill(this.verdict, verdict(this.job, latest, localAction(this.job, this.page)));
      this.offerIncumbent(Number.isFinite(latest?.incumbent));
    }
    this.hasResult = Boolean(this.job.result);
    for (const part of [this.search, this.convergence, this.log, this.plane]) part?.refresh();
    // However long the log grows, drawing it takes a small share of the page's time.
    this.rest = Math.max(REDRAW_MILLISECONDS, 10 * (performance.now() - started));
  }

  /** The buttons are made once, as a redraw would take them from under the pointer. */
  offerIncumbent(isFound) {
    if (this.job.result) return this.incumbent.remove();
    if (!isFound || this.incumbent.hasChildNodes()) return;
    fill(this.incumbent, incumbentActions(this.job, this.page, () => this.showIncumbent()));
    this.verdict.after(this.incumbent);
  }

  async showIncumbent() {
    const point = await this.reader.loadIncumbent();
    if (this.job.result) return;
    fill(this.tables, incumbentTable(point, this.reader.pagesOf("incumbent")));
    this.offerIncumbent(true);
  }

  async addPlane(job) {
    if (job.size.variables !== 2 || job.size.constraints > MOST_DRAWN_CONSTRAINTS) return;
    const problem = await requestJson(`jobs/${this.id}/problem`, { signal: this.signal });
    if (!isDrawable(problem)) return;
    this.plane = planePlot(problem, this.rows, this.signal);
    if (!job.options.trace) this.plane.element.append(traceAction(job, problem, this.page));
    this.plots.prepend(this.plane.element);
  }

  async explain(job, planeAdded) {
    this.setJob(job);
    // The last attempt's log may be empty, so only the service knows whether a point was kept.
    if (job.state === "failed") await this.showIncumbent().catch(unlessNone);
    if (!job.result) return;
    fill(this.tables, resultTables(job, this.reader.pagesOf));
    await planeAdded;
    this.plane?.setResult(job.result, []);
    if (!isOptimum(job.status) || !job.hasDuals) return;
    const settings = { query: { limit: MOST_BINDING, for_page: true }, signal: this.signal };
    const binding = await requestJson(`jobs/${this.id}/binding`, settings);
    this.tables.append(bindingTable(binding, job.result));
    this.plane?.setResult(job.result, binding.constraints);
  }
}
