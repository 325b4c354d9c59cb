"""A real Chromium. CHROMIUM names its program; otherwise it is looked for on PATH."""

import os
import re
import shutil
from contextlib import ExitStack
from functools import cache

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.web.visitor import PATIENCE_MILLISECONDS, visiting

_PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
# The browser itself reaches for nothing, and no name but the loopback address resolves.
_OFFLINE = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
# Each window would load these pages for its address bar, which costs more than a test does.
_ADDRESS_BAR = "WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup"


@cache
def _arguments(program):
    """Chromium heeds only the last list of features, so ours must repeat Playwright's."""
    with sync_playwright() as playwright:
        probe = playwright.chromium.launch(executable_path=program, args=_OFFLINE)
        command = probe.new_browser_cdp_session().send("SystemInfo.getInfo")["commandLine"]
    features = [*re.findall(r"--disable-features=(\S+)", command), _ADDRESS_BAR]
    return [*_OFFLINE, f"--disable-features={','.join(features)}"]


# Playwright runs an event loop in this thread, which must not outlast these tests.
@pytest.fixture(scope="module")
def browser():
    wanted = [os.environ["CHROMIUM"]] if os.environ.get("CHROMIUM") else _PROGRAMS
    program = next(filter(None, map(shutil.which, wanted)), None)
    if program is None:
        pytest.skip(f"no browser ({', '.join(wanted)}): install Chromium, or name it in CHROMIUM")
    expect.set_options(timeout=PATIENCE_MILLISECONDS)
    arguments = _arguments(program)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=arguments)


@pytest.fixture
def visit(browser):
    with ExitStack() as visits:
        yield lambda *where, **how: visits.enter_context(visiting(browser, *where, **how))


@pytest.fixture
def user(visit, server):
    return visit(server.url)
