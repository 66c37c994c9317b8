"""Save a picture of the page that `sbart-dist ui DIR` links to. It needs Playwright, and Chromium on the PATH.

python experiments/mlflow_screenshot.py 'LINK' docs/figures/mlflow.png
"""

import argparse
import shutil

from playwright.sync_api import sync_playwright


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("link", help="as `sbart-dist ui DIR` prints it")
    parser.add_argument("picture", help="the PNG file to write")
    args = parser.parse_args()

    with sync_playwright() as browsers:
        browser = browsers.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 730}, device_scale_factor=1.5)
        page.goto(args.link, timeout=120_000)
        page.locator(".bartext").first.wait_for(timeout=120_000)
        # MLflow opens its assistant on a first visit.
        for button in page.get_by_role("button", name="Close").element_handles():
            button.click()
        page.mouse.move(0, 0)
        page.wait_for_timeout(5000)  # the charts are drawn again at their new width
        page.screenshot(path=args.picture)


if __name__ == "__main__":
    main()
