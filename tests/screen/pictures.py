"""Screenshots to look at after a change to the screen.

python -m tests.screen.pictures FOLDER [PLANT...]    every page, at both widths, in both themes
python -m tests.screen.pictures FILE.png             the README's picture
"""

import sys
import tempfile
from pathlib import Path

from tests.live_site import LiveSite
from tests.screen.chromium import SIZES, chromium
from tests.screen.screen import Screen

RECIPE = [
    {"target": 700, "rate": 15, "soak": 20},
    {"target": 900, "rate": 10, "soak": 60},
    {"target": 500, "rate": 5},
]


def every_page(browser, site, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for size, viewport in SIZES.items():
        page = browser.new_page(viewport=viewport, has_touch=size == "tablet")
        screen, routes = Screen(page, site), ["", "alarms", "health"]
        for plant in site.http.get("/api/plants").json():
            screen.open(f"plants/{plant['name']}/process")
            routes += screen.tabs()
        for theme in ("light", "dark"):
            page.emulate_media(color_scheme=theme, reduced_motion="reduce")
            for route in routes:
                screen.open(route)
                name = route.removeprefix("plants/").replace("/", "-") or "overview"
                page.screenshot(path=folder / f"{name}-{size}-{theme}.png", full_page=True)
        page.close()


def readme_picture(browser, site, file):
    """The furnace in a recipe, while the ammonia column's controller has found a stuck valve."""
    page = browser.new_page(viewport=SIZES["desktop"], color_scheme="dark", reduced_motion="reduce")
    screen = Screen(page, site)
    for plant in ("rtp", "ammonia", "crystallizer"):
        site.call("PUT", f"{plant}/clock", {"paused": True})
        site.call("POST", f"{plant}/reset")
    site.call("POST", "ammonia/faults", {"tag": "FV1", "kind": "blocked", "value": 52.8})
    screen.step("ammonia", 200)
    screen.step("rtp", 150)
    site.call("PUT", "rtp/recipe", {"steps": RECIPE})
    screen.step("rtp", 800)
    screen.open("plants/rtp/process")
    site.call("PUT", "rtp/clock", {"paused": False})
    page.get_by_text("Scanning").wait_for()
    page.screenshot(path=file)


if __name__ == "__main__":
    out, plants = Path(sys.argv[1]), sys.argv[2:]
    take = readme_picture if out.suffix == ".png" else every_page
    with (
        tempfile.TemporaryDirectory() as scratch,
        LiveSite(Path(scratch), *plants) as site,
        chromium() as browser,
    ):
        take(browser, site, out)
