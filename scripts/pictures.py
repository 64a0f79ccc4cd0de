"""Makes docs/images/report.png and docs/images/outlook.png, from the bundled prices."""

import shutil
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import Browser, sync_playwright

import backtest

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def photograph(browser: Browser, page_file: Path, width: int, last_part: str) -> None:
    """From the top of the page to the end of its `last_part`."""
    page = browser.new_page(viewport={"width": width, "height": 900})
    page.goto(page_file.as_uri())
    bottom = page.locator(last_part).evaluate("(part) => part.getBoundingClientRect().bottom")
    clip = {"x": 0, "y": 0, "width": width, "height": bottom + 10}
    page.screenshot(path=IMAGES / f"{page_file.stem}.png", full_page=True, clip=clip)


def write_outlook(folder: Path) -> None:
    """Of the last bundled day, with an earlier round to compare it with."""
    study = folder / "wti.toml"
    study.write_text((files("backtest_strategies") / "studies" / "outlook.toml").read_text())
    backtest.outlook(study, as_of="2023-07-17", publish=True)
    backtest.outlook(study, as_of="2023-10-19", out=folder / "outlook")


def main() -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        backtest.run("energy", out=folder / "energy")
        write_outlook(folder)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            photograph(browser, folder / "energy" / "report.html", 1280, "#league")
            photograph(browser, folder / "outlook" / "outlook.html", 1040, "section")


if __name__ == "__main__":
    main()
