"""Opens a report's pages in Chromium at desktop and phone widths: python -m benchmarks.browser REPORTS PICTURES

It fails on a console error, a network request, a chart that is not drawn or a page wider than its window.
"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

WIDTHS = {"desktop": 1280, "phone": 390}
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
_UNDRAWN = "[...document.querySelectorAll('.chart')].filter(c => c.offsetParent && !c.querySelector('svg')).length"


def problems_of(browser: Browser, file: Path, width: int, picture: Path) -> list[str]:
    page, found = browser.new_page(viewport={"width": width, "height": 900}), []
    page.on("console", lambda message: message.type == "error" and found.append(message.text))
    page.on("pageerror", lambda error: found.append(str(error)))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or found.append(request.url))
    page.goto(file.resolve().as_uri())
    for chart in page.locator(".chart:visible").all():
        chart.scroll_into_view_if_needed()
        chart.locator("svg").first.wait_for()
    if undrawn := page.evaluate(_UNDRAWN):
        found.append(f"{undrawn} charts are not drawn")
    if page.evaluate("document.documentElement.scrollWidth") > width:
        found.append("the page is wider than the window")
    page.screenshot(path=picture, full_page=True)
    for button in page.locator(".options button:visible").all():
        button.click()
    page.close()
    return found


def main(reports: Path, pictures: Path) -> None:
    files, problems = [reports / "index.html", *sorted(reports.glob("[pt]*/*.html"))], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        for file in files:
            for name, width in WIDTHS.items():
                found = problems_of(browser, file, width, pictures / f"{file.stem}-{name}.png")
                problems += [f"{file.name}, {name}: {problem}" for problem in found]
    print(f"{len(files)} pages at {len(WIDTHS)} widths: {len(problems)} problems.")
    if problems:
        raise SystemExit("\n".join(problems))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
