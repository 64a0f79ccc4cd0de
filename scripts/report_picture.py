"""Makes docs/report.png: `python scripts/report_picture.py reports/energy`, after `backtest run energy`."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

WIDTH = 1280


def main(folder: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 900})
        page.goto((folder / "report.html").resolve().as_uri())
        bottom = page.locator("#league").evaluate("(card) => card.getBoundingClientRect().bottom")
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": bottom + 10}
        page.screenshot(path=Path(__file__).parents[1] / "docs" / "report.png", full_page=True, clip=clip)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
