// The choice of method and its options, built from what the service says that it has.

import { pause, requestJson } from "../api.js";
import { byId, fill, hint, html } from "../dom.js";

const AUTO = "auto";
const RETRY_SECONDS = 3;

const select = byId("method");
let methods = [{ name: AUTO, options: [] }];
let chosen = AUTO;
// Values are text, which the service checks. They outlast a change of method.
let values = {};

const current = () => methods.find((each) => each.name === chosen) ?? methods[0];

export function startOptions() {
  select.addEventListener("change", () => {
    chosen = select.value;
    drawFields();
  });
  loadMethods();
}

export async function loadMethods() {
  try {
    ({ methods } = await requestJson("methods"));
    draw();
  } catch (error) {
    if (error.mayPass) pause(RETRY_SECONDS).then(loadMethods);
  }
}

export function setOptions({ method = AUTO, ...given } = {}) {
  chosen = method;
  values = Object.fromEntries(Object.entries(given).map(([name, value]) => [name, String(value)]));
  draw();
}

/** All that is filled in, as `setOptions` takes it. */
export const optionValues = () => ({ method: chosen, ...values });

/** Clears those of the given options that still have the given values. */
export function dropOptions(given = {}) {
  const isChanged = ([name, value]) => value !== String(given[name]);
  setOptions(Object.fromEntries(Object.entries(optionValues()).filter(isChanged)));
}

export function chooseMethod(name) {
  select.value = name;
  select.dispatchEvent(new Event("change", { bubbles: true }));
  select.focus();
}

/** Only what the user has set, so that options inside the problem still count. */
export function chosenOptions() {
  // Until the service has said what each method takes, nothing can be ruled out.
  const isTaken = (name) => methods.length === 1 || current().options.some((o) => o.name === name);
  const given = Object.entries(values).filter(([name, value]) => value && isTaken(name));
  const options = Object.fromEntries(given);
  return chosen === AUTO ? options : { method: chosen, ...options };
}

/** The control of an option that the form is sending, brought into view. */
export function revealOption(name) {
  if (!Object.hasOwn(chosenOptions(), name)) return null;
  if (name === "method") return select;
  byId("options").open = true;
  return byId(`option-${name}`);
}

function draw() {
  fill(
    select,
    methods.map(({ name }) => html("option", {}, name)),
  );
  select.value = current().name;
  drawFields();
}

function drawFields() {
  const { summary, accepts, options } = current();
  const ownFirst = options.toSorted((one, other) => one.common - other.common);
  fill(
    byId("method-hint"),
    summary && `${summary}. Takes: ${accepts[0].toLowerCase()}${accepts.slice(1)}.`,
  );
  fill(byId("option-fields"), ownFirst.map(field));
  drawCount();
}

function drawCount() {
  const names = Object.keys(chosenOptions()).filter((name) => name !== "method");
  fill(byId("options-count"), names.length && `(${names.join(", ")})`);
}

function field(option) {
  const id = `option-${option.name}`;
  const control = controlFor(option, { id, "aria-describedby": `${id}-hint` });
  control.value = values[option.name] ?? "";
  control.addEventListener("input", () => {
    values[option.name] = control.value.trim();
    drawCount();
  });
  const description = hint(withCode(option.description));
  description.id = `${id}-hint`;
  return html("div", {}, html("label", {}, html("code", {}, option.name), control), description);
}

function controlFor(option, attributes) {
  const choices = option.type === "boolean" ? ["true", "false"] : option.choices;
  if (!choices) {
    const placeholder = option.default ?? (option.type === "array" ? "1, 2, …" : "default");
    return html("input", { ...attributes, placeholder, autocomplete: "off", spellcheck: false });
  }
  const unset = option.type === "boolean" ? "default" : `default (${option.default})`;
  const entries = choices.map((choice) => html("option", {}, choice));
  return html("select", attributes, html("option", { value: "" }, unset), entries);
}

/** A description starts by naming its methods, which is no news beside the chosen one. */
function withCode(description) {
  const parts = description
    .replace(/^For `[^:]*: t/, "T")
    .replace(/^For `[^:]*: /, "")
    .split("`");
  return parts.map((part, at) => (at % 2 ? html("code", {}, part) : part));
}
