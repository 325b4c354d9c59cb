// Values that outlast a reload, and are gone when the tab is closed.
// A browser may forbid storage, or have no room. A value then lasts until the page is left.

const PREFIX = "qpserve-";
const values = new Map();

export function kept(name) {
  if (values.has(name)) return values.get(name);
  try {
    return JSON.parse(sessionStorage.getItem(PREFIX + name));
  } catch {
    return null;
  }
}

export function keep(name, value) {
  values.set(name, value);
  try {
    // If there is no room for the new value, a reload must not bring back the old one.
    sessionStorage.removeItem(PREFIX + name);
    sessionStorage.setItem(PREFIX + name, JSON.stringify(value));
  } catch {
    // `values` has it.
  }
}
