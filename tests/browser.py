"""Chromium, driven through its debugging pipe with a real mouse, fingers and keys."""

import json
import os
import select
import subprocess

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
FLAGS += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
KEY_CODES = {"Enter": 13, "Escape": 27, "Tab": 9, "ArrowLeft": 37, "ArrowUp": 38, "ArrowRight": 39, "ArrowDown": 40}
PATIENCE = 120  # seconds
NEXT_FRAME = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


class Browser:
    """One tab. Any error in its page fails the next command."""

    def __init__(self, program, profile):
        # Chromium reads commands from descriptor 3 and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program, *FLAGS]
        command += ["--remote-debugging-pipe", f"--user-data-dir={profile}"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.unread = b""
        self.events = []
        self.session = {}
        tab = self.send("Target.createTarget", url="about:blank")
        self.session = self.send("Target.attachToTarget", **tab, flatten=True)
        self.send("Page.enable")
        self.send("Runtime.enable")
        self.send("Emulation.setFocusEmulationEnabled", enabled=True)

    def close(self):
        self.process.communicate(b'{"id": 1, "method": "Browser.close"}\0', timeout=PATIENCE)

    def _receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "Chromium does not answer"
            more = self.process.stdout.read1()
            assert more, "Chromium has ended"
            self.unread += more
        text, self.unread = self.unread.split(b"\0", 1)
        message = json.loads(text)
        self.events.append(message)
        return message

    def send(self, method, **params):
        self.process.stdin.write(json.dumps({"id": 1, "method": method, "params": params} | self.session).encode())
        self.process.stdin.write(b"\0")
        self.process.stdin.flush()
        self.events.clear()
        while "id" not in (message := self._receive()):
            pass
        assert not [event for event in self.events if event.get("method") == "Runtime.exceptionThrown"]
        assert "error" not in message, message
        return message["result"]

    def load(self, method, **params):
        """Send a command that loads a page, and wait for that."""
        self.send(method, **params)
        while not any(event.get("method") == "Page.frameStoppedLoading" for event in self.events):
            assert self._receive().get("method") != "Runtime.exceptionThrown", self.events[-1]

    def open(self, path, address="", size=(1200, 800), touch=False):
        self.load("Page.navigate", url="about:blank")
        width, height = size
        self.send("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=touch)
        self.send("Emulation.setTouchEmulationEnabled", enabled=touch, maxTouchPoints=2)
        self.load("Page.navigate", url=path.as_uri() + address)

    def run(self, script):
        answer = self.send("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def text(self, selector):
        """What a reader sees there, with single spaces; or None if it is hidden."""
        element = f"document.querySelector({json.dumps(selector)})"
        seen = self.run(f"{element}.checkVisibility() ? {element}.innerText : null")
        return seen and " ".join(seen.split())

    def mouse(self, kind, at, **more):
        self.send("Input.dispatchMouseEvent", type=f"mouse{kind}", x=at[0], y=at[1], **more)

    def click(self, at):
        self.mouse("Pressed", at, button="left", clickCount=1)
        self.mouse("Released", at, button="left", clickCount=1)

    def press(self, words):
        """Click the first button or label that starts with these words."""
        self.click(self.run(f"""{{
            const isNamed = (one) => one.checkVisibility() && one.innerText.startsWith({json.dumps(words)});
            const button = [...document.querySelectorAll("button, label")].find(isNamed);
            button.scrollIntoView({{ block: "nearest" }});
            const {{ x, y, width, height }} = button.getBoundingClientRect();
            [x + width / 2, y + height / 2];
        }}"""))  # fmt: skip

    def touch(self, *steps):
        """Each step has the place of every finger."""
        for number, places in enumerate([*steps, []]):
            kind = "touchEnd" if not places else "touchMove" if number else "touchStart"
            fingers = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(places)]
            self.send("Input.dispatchTouchEvent", type=kind, touchPoints=fingers)
        self.run(NEXT_FRAME)

    def type(self, *keys):
        for key in keys:
            typed = "\r" if key == "Enter" else key * (key not in KEY_CODES)
            code = KEY_CODES.get(key, 0)
            self.send("Input.dispatchKeyEvent", type="keyDown", key=key, text=typed, windowsVirtualKeyCode=code)
            self.send("Input.dispatchKeyEvent", type="keyUp", key=key, windowsVirtualKeyCode=code)
