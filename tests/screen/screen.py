"""The screen as an operator reaches it: by the names and roles of what is on it."""

from playwright.sync_api import expect

from tests.screen.chromium import wait_until_drawn


class Screen:
    """One browser tab on a live site. It notes every error, and every request to another host."""

    def __init__(self, page, site):
        self.page, self.site = page, site
        self.errors, self.foreign, self.sockets = [], [], []
        self.expected = ()  # Chromium itself logs each refused request; tests name those they cause
        page.on("console", self._note_message)
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("request", self._note_request)
        page.on("websocket", lambda socket: self.sockets.append(socket.url))

    def open(self, route=""):
        self.page.goto(f"{self.site.url}/#/{route}")
        wait_until_drawn(self.page)

    def open_afresh(self, plant, tab="process"):
        """Put a plant back to time zero, and open one of its tabs."""
        self.site.call("POST", f"{plant}/reset")
        self.open(f"plants/{plant}/{tab}")
        expect(self.page.locator(".heading")).to_contain_text("00:00:00")

    def tabs(self):
        """The routes of the open plant's tabs."""
        return self.page.locator(".tabs a").evaluate_all("(all) => all.map((a) => a.hash.slice(2))")

    def step(self, plant, steps):
        self.site.call("POST", f"{plant}/clock/step", {"steps": steps})

    def card(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def button(self, name, within=None):
        return (within or self.page).get_by_role("button", name=name, exact=True)

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def confirm(self, name):
        self.button(name, self.page.get_by_role("dialog")).click()

    def enter(self, tag, text):
        """Type into a tag's box, and return the line on which a refusal would stand."""
        box = self.page.get_by_role("textbox", name=tag, exact=True)
        box.fill(text)
        box.press("Enter")
        return self.page.locator("form", has=box).locator(".outcome")

    def readout(self, tag):
        return self.page.locator(f'.process [data-tag="{tag}"] .value')

    def traces(self, card):
        """The lines of a card's chart, as Plotly holds them."""
        lines = self.card(card).locator("plant-chart").evaluate("(chart) => chart.data")
        return {line["name"]: line for line in lines or ()}

    def _note_message(self, message):
        expected = any(text in message.text for text in self.expected)
        if message.type == "error" and not expected:
            self.errors.append(f"{message.text} ({message.location['url']})")

    def _note_request(self, request):
        if not request.url.startswith((f"{self.site.url}/", "data:", "blob:")):
            self.foreign.append(request.url)
