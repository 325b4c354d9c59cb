"""Someone at the web page."""

import base64
import json
from contextlib import contextmanager

import httpx
from playwright.sync_api import expect

PATIENCE_MILLISECONDS = 120_000
_DROP = """files => {
  const transfer = new DataTransfer();
  for (const [name, data] of files)
    transfer.items.add(new File([Uint8Array.from(atob(data), c => c.charCodeAt(0))], name));
  for (const type of ["dragover", "drop"])
    document.body.dispatchEvent(new DragEvent(type, {dataTransfer: transfer, bubbles: true}));
}"""
_PASTE = """(editor, text) => {
  const clipboardData = new DataTransfer();
  clipboardData.setData("text", text);
  editor.dispatchEvent(new ClipboardEvent("paste", {clipboardData, cancelable: true}));
}"""
_CELLS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"


def number(shown):
    return float(shown.replace("−", "-").replace(",", ""))


@contextmanager
def visiting(browser, url, path="/", **settings):
    """Opens a service's page. Every visit must stay on its origin and raise no error."""
    with browser.new_context(**{"viewport": {"width": 1400, "height": 900}} | settings) as context:
        context.set_default_timeout(PATIENCE_MILLISECONDS)
        visitor = Visitor(context, url)
        visitor.page.goto(url + path)
        yield visitor
        visitor.check_conduct()


class Visitor:
    def __init__(self, context, url):
        self.url, self.page = url, context.new_page()
        self.editor = self.page.get_by_label("Problem text")
        self.requested, self.faults = [], []
        context.on("request", lambda request: self.requested.append(request.url))
        self.page.on("pageerror", lambda error: self.faults.append(error.stack))
        self.page.on("console", self._hear)

    def _hear(self, message):
        """The browser notes each refusal by the service too, and those are not faults."""
        if message.type == "error" and "/v1/" not in message.location["url"]:
            self.faults.append(message.text)

    def check_conduct(self):
        own = (f"{self.url}/", f"blob:{self.url}/", "data:")
        assert self.requested
        assert [each for each in self.requested if not each.startswith(own)] == []
        assert self.faults == []

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def solve(self, problem):
        text = problem if isinstance(problem, str) else json.dumps(problem)
        self.editor.fill(text)
        self.button("Solve").click()

    def submits(self, act):
        """The job that `act` makes, once the page has gone to it."""
        with self.page.expect_response(lambda each: each.request.method == "POST") as answer:
            act()
        job = answer.value.json()
        self.page.locator(f"#jobs [aria-current=true][href='#job={job['id']}']").wait_for()
        return job

    def paste_event(self, text):
        self.editor.evaluate(_PASTE, text)

    def drop(self, **files):
        encoded = [(name, base64.b64encode(data).decode()) for name, data in files.items()]
        self.page.evaluate(_DROP, encoded)

    def api(self, method, path, **settings):
        url = f"{self.url}/v1/{path}"
        return httpx.request(method, url, timeout=120, trust_env=False, **settings)

    def open_job(self, problem, wait=120, **query):
        """Submits it as another program would, and opens its address."""
        body = {"content" if isinstance(problem, str) else "json": problem}
        answer = self.api("POST", "jobs", params={"wait": wait, **query}, **body)
        job = answer.raise_for_status().json()
        self.page.goto(f"{self.url}/#job={job['id']}")
        expect(self.page.locator("#job h2")).to_have_text(job["name"] or f"Job {job['id'][:8]}")
        return job

    def job(self):
        return self.api("GET", f"jobs/{self.page.url.partition('#job=')[2]}").json()

    def sees(self, standing):
        expect(self.page.locator("#job .badge")).to_have_text(standing)

    def fact(self, name):
        return self.page.locator(f".facts dt:text-is('{name}') + dd")

    def rows(self, label):
        return self.page.get_by_role("table", name=label, exact=True).locator("tbody tr")

    def table(self, label):
        self.rows(label).first.wait_for()
        return self.rows(label).evaluate_all(_CELLS)

    def values(self, label="Solution"):
        """The last column by the first."""
        return {row[0]: number(row[-1]) for row in self.table(label)}

    def fits_the_screen(self):
        squeezed = "buttons => buttons.some(each => each.scrollWidth > each.clientWidth)"
        fits = self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return fits and not self.page.locator("button").evaluate_all(squeezed)
