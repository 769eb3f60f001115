"""Chromium and Firefox, driven with a real mouse, fingers and keys."""

import json
import os
import select
import subprocess
import time

PATIENCE = 120  # seconds
NEXT_FRAME = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
DESKTOP, PHONE = (1200, 800), (390, 780)
# By name: the key's code in Windows, and its character in WebDriver.
KEYS = {"Enter": (13, "\ue006"), "Escape": (27, "\ue00c"), "ArrowDown": (40, "\ue015")}


class Browser:
    """One tab. Any error in its page fails the next command."""

    def open(self, path, address="", size=DESKTOP):
        self.go("about:blank")
        self.resize(*size)
        self.go(path.as_uri() + address)

    def text(self, selector):
        """What a reader sees there, with single spaces; or None if it is hidden."""
        element = f"document.querySelector({json.dumps(selector)})"
        seen = self.run(f"{element}.checkVisibility() ? {element}.innerText : null")
        return seen and " ".join(seen.split())

    def place_of(self, words):
        """The middle of the first button or label that starts with these words."""
        return self.run(f"""{{
            const isNamed = (one) => one.checkVisibility() && one.innerText.startsWith({json.dumps(words)});
            const button = [...document.querySelectorAll("button, label")].find(isNamed);
            button.scrollIntoView({{ block: "nearest" }});
            const {{ x, y, width, height }} = button.getBoundingClientRect();
            [x + width / 2, y + height / 2];
        }}""")

    def press(self, words):
        self.click(self.place_of(words))


class Chromium(Browser):
    """Through its debugging pipe."""

    PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
    FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    FLAGS += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
    FLAGS += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []

    def __init__(self, program, profile):
        # Chromium reads commands from descriptor 3 and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program, *self.FLAGS]
        command += ["--remote-debugging-pipe", f"--user-data-dir={profile}"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.unread = b""
        self.is_loaded = False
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
        return json.loads(text)

    def _receive_until(self, is_wanted):
        messages = [self._receive()]
        while not is_wanted(messages[-1]):
            messages.append(self._receive())
        assert not [message for message in messages if message.get("method") == "Runtime.exceptionThrown"]
        return messages

    def send(self, method, **params):
        self.process.stdin.write(json.dumps({"id": 1, "method": method, "params": params} | self.session).encode())
        self.process.stdin.write(b"\0")
        self.process.stdin.flush()
        *events, answer = self._receive_until(lambda message: "id" in message)
        self.is_loaded = any(map(self._ends_loading, events))
        assert "error" not in answer, answer
        return answer["result"]

    @staticmethod
    def _ends_loading(message):
        return message.get("method") == "Page.frameStoppedLoading"

    def _wait_for_page(self):
        if not self.is_loaded:
            self._receive_until(self._ends_loading)

    def go(self, url):
        self.send("Page.navigate", url=url)
        self._wait_for_page()

    def go_back(self):
        history = self.send("Page.getNavigationHistory")
        self.send("Page.navigateToHistoryEntry", entryId=history["entries"][history["currentIndex"] - 1]["id"])
        self._wait_for_page()

    def resize(self, width, height):
        is_phone = (width, height) == PHONE
        self.send(
            "Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=is_phone
        )
        self.send("Emulation.setTouchEmulationEnabled", enabled=is_phone, maxTouchPoints=2)

    def run(self, script):
        answer = self.send("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def point(self, at):
        self.send("Input.dispatchMouseEvent", type="mouseMoved", x=at[0], y=at[1])

    def click(self, at):
        for kind in ("mousePressed", "mouseReleased"):
            self.send("Input.dispatchMouseEvent", type=kind, x=at[0], y=at[1], button="left", clickCount=1)

    def touch(self, *steps):
        """Each step has the place of every finger."""
        for number, places in enumerate([*steps, []]):
            kind = "touchEnd" if not places else "touchMove" if number else "touchStart"
            fingers = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(places)]
            self.send("Input.dispatchTouchEvent", type=kind, touchPoints=fingers)
        self.run(NEXT_FRAME)

    def type(self, *keys):
        for key in keys:
            typed = "\r" if key == "Enter" else key * (key not in KEYS)
            code = KEYS[key][0] if key in KEYS else 0
            self.send("Input.dispatchKeyEvent", type="keyDown", key=key, text=typed, windowsVirtualKeyCode=code)
            self.send("Input.dispatchKeyEvent", type="keyUp", key=key, windowsVirtualKeyCode=code)


class Firefox(Browser):
    """Through WebDriver BiDi, on a port of its own choosing."""

    PROGRAMS = ("firefox", "firefox-esr")

    def __init__(self, program, profile):
        import websocket  # comes with JupyterLab

        (profile / "user.js").write_text('user_pref("network.dns.disabled", true);')
        command = [program, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port=0"]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        server = profile / "WebDriverBiDiServer.json"
        deadline = time.monotonic() + PATIENCE
        while not (server.exists() and server.stat().st_size):
            assert self.process.poll() is None and time.monotonic() < deadline, "Firefox does not start"
            time.sleep(0.1)
        address = "ws://{ws_host}:{ws_port}/session".format(**json.loads(server.read_text()))
        self.socket = websocket.create_connection(address, PATIENCE, suppress_origin=True, http_no_proxy=["*"])
        self.send("session.new", capabilities={})
        self.send("session.subscribe", events=["log.entryAdded"])
        self.tab = self.send("browsingContext.create", type="tab")

    def close(self):
        self.send("browser.close")
        self.socket.close()
        self.process.wait(PATIENCE)

    def send(self, method, **params):
        self.socket.send(json.dumps({"id": 1, "method": method, "params": params}))
        events = []
        while "id" not in (answer := json.loads(self.socket.recv())):
            events.append(answer["params"])
        assert not [event for event in events if (event["type"], event["level"]) == ("javascript", "error")]
        assert "error" not in answer, answer
        return answer["result"]

    def go(self, url):
        self.send("browsingContext.navigate", **self.tab, url=url, wait="complete")

    def go_back(self):
        self.send("browsingContext.traverseHistory", **self.tab, delta=-1)

    def resize(self, width, height):
        self.send("browsingContext.setViewport", **self.tab, viewport={"width": width, "height": height})

    def run(self, script):
        answer = self.send("script.evaluate", expression=script, target=self.tab, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return self._plain(answer["result"])

    def _plain(self, result):
        return [*map(self._plain, result["value"])] if result["type"] == "array" else result.get("value")

    def _pointers(self, kind, *paths, is_down=True):
        sources = []
        for number, path in enumerate(paths):
            first, *moves = ({"type": "pointerMove", "x": round(x), "y": round(y)} for x, y in path)
            down, up = ({"type": name, "button": 0} for name in ("pointerDown", "pointerUp"))
            actions = [first, down, *moves, up] if is_down else [first]
            source = {"type": "pointer", "id": f"{kind}{number}", "parameters": {"pointerType": kind}}
            sources.append(source | {"actions": actions})
        self.send("input.performActions", **self.tab, actions=sources)

    def point(self, at):
        self._pointers("mouse", [at], is_down=False)

    def click(self, at):
        self._pointers("mouse", [at])

    def touch(self, *steps):
        self._pointers("touch", *zip(*steps, strict=True))

    def type(self, *keys):
        values = [KEYS[key][1] if key in KEYS else key for key in keys]
        actions = [{"type": kind, "value": value} for value in values for kind in ("keyDown", "keyUp")]
        self.send("input.performActions", **self.tab, actions=[{"type": "key", "id": "keys", "actions": actions}])
