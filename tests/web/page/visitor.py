"""What a person does with the page, and sees on it."""

import re
from urllib.parse import parse_qsl, urlencode

from selenium.webdriver.support.select import Select

from tests.rig import until

PRELUDE = "const all = (selector) => [...document.querySelectorAll(selector)], one = (selector) => all(selector)[0];"
# Hands each answer of a route to a function, which gives the status and the content that the page then gets.
REWRITE = """
const [route, real] = [arguments[0], (window.realFetch ??= window.fetch)];
window.fetch = async (url, options) => {
  const response = await real(url, options);
  if (!url.startsWith(route)) return response;
  const [status, content] = (%s)(await response.json());
  return new Response(JSON.stringify(content), { status });
};
"""


class Visitor:
    def __init__(self, browser):
        self.browser = browser

    def use_desktop(self):
        self._emulate(1440, 1000, "light", is_phone=False)

    def use_phone(self, theme="dark"):
        self._emulate(390, 800, theme, is_phone=True)

    def _emulate(self, width, height, theme, is_phone):
        command = self.browser.execute_cdp_cmd
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": is_phone}
        command("Emulation.setDeviceMetricsOverride", size)
        command("Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": theme}]})

    def open(self, worker, **choices):
        self.browser.get("about:blank")
        self.browser.get(f"http://{worker.address}/#{urlencode(choices)}")

    def choices(self):
        return dict(parse_qsl(self.browser.current_url.partition("#")[2]))

    def run(self, script, *arguments):
        return self.browser.execute_script(PRELUDE + script, *arguments)

    def measure(self, expression, *arguments):
        return self.run(f"return {expression}", *arguments)

    def texts(self, selector):
        """Of the elements that can be seen."""
        return self.measure("all(arguments[0]).filter(e => e.checkVisibility()).map(e => e.textContent)", selector)

    def text(self, selector):
        return " ".join(" ".join(self.texts(selector)).split())

    def wait_for(self, selector, pattern=r"\S"):
        try:
            return until(lambda: re.search(pattern, self.text(selector)), 60)
        except AssertionError:
            raise AssertionError(f"{selector} says {self.text(selector)!r}, and never {pattern!r}") from None

    def find(self, selector, *texts):
        """The first that can be seen, and has all of the texts."""
        has_texts = "arguments[1].every(text => e.textContent.includes(text))"
        script = f"all(arguments[0]).find(e => e.checkVisibility() && {has_texts})"
        return until(lambda: self.measure(script, selector, texts), 60)

    def click(self, selector, *texts):
        element = self.find(selector, *texts)
        self.run("arguments[0].scrollIntoView({ block: 'center' })", element)
        element.click()

    def select(self, selector, label):
        until(lambda: label in self.measure("[...one(arguments[0]).options].map(option => option.text)", selector))
        Select(self.find(selector)).select_by_visible_text(label)

    def type(self, selector, keys):
        field = self.find(selector)
        self.run("arguments[0].focus(); arguments[0].select()", field)
        field.send_keys(keys)

    def looks_stale(self, card):
        return self.measure("getComputedStyle(one(`${arguments[0]} .figures`)).filter", card) != "none"

    def rewrite(self, route, function):
        self.run(REWRITE % function, route)

    def stop_rewriting(self):
        self.run("window.fetch = window.realFetch")
