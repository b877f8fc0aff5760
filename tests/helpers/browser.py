"""Headless Chromium, driven through the DevTools protocol on a pipe. It can reach no host."""

import json
import os
import select
import shutil
import subprocess
import time
from contextlib import contextmanager

import pytest

FLAGS = (
    "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--disable-component-update",
    "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND", "--remote-debugging-pipe", "--window-size=1250,1400",
)  # fmt: skip


class Page:
    def __init__(self, process):
        self.process, self.count, self.unread, self.events, self.session = process, 0, b"", [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Runtime", "Log", "Network", "Page"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self.count += 1
        message = {"id": self.count, "method": method, "params": params, **self.session}
        os.write(self.process.stdin.fileno(), json.dumps(message).encode() + b"\0")
        while True:
            while b"\0" not in self.unread:
                assert select.select([self.process.stdout], [], [], 120)[0], "the browser does not answer"
                more = os.read(self.process.stdout.fileno(), 1 << 20)
                assert more, "the browser has ended"
                self.unread += more
            text, self.unread = self.unread.split(b"\0", 1)
            if (reply := json.loads(text)).get("id") == self.count:
                return reply["result"]
            self.events.append(reply)

    def value(self, expression):
        found = self.call("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def wait_for(self, expression):
        deadline = time.monotonic() + 30
        while not self.value(expression):
            assert time.monotonic() < deadline and not self.errors, (expression, self.errors)
            time.sleep(0.02)

    def set(self, name, value):
        own = f"document.getElementById('{name}')"
        self.value(f"{own}.{'checked' if isinstance(value, bool) else 'value'} = {json.dumps(value)}")
        self.value(f"{own}.dispatchEvent(new Event('input', {{bubbles: true}}))")

    def click(self, name, across=0.5, down=0.5):
        own = f"document.getElementById('{name}')"
        area = self.value(f"{own}.scrollIntoView({{block: 'center'}}), {own}.getBoundingClientRect().toJSON()")
        place = {"x": area["x"] + across * area["width"], "y": area["y"] + down * area["height"]}
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)

    @property
    def errors(self):
        complaints = ("Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded", "Network.loadingFailed")
        return [event for event in self.events if event["method"] in complaints]

    @property
    def requests(self):
        return [e["params"]["request"]["url"] for e in self.events if e["method"] == "Network.requestWillBeSent"]


@contextmanager
def opened(path, profile):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program:
        pytest.skip("needs Chromium on the PATH")
    words = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *FLAGS]
    with subprocess.Popen(
        [*words, f"--user-data-dir={profile}"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        try:
            (page := Page(process)).call("Page.navigate", url=path.as_uri())
            page.wait_for("document.readyState === 'complete' && document.getElementById('map-command')?.textContent")
            yield page
        finally:
            process.terminate()
