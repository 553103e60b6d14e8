"""Rewrites the tag and parameter tables in docs/plants from the declarations: `make docs`."""

import re
from pathlib import Path

from softplant.listing import details

PAGES = sorted(Path(__file__).parent.glob("**/*.md"))
MARKED = re.compile(r"(<!-- tags: (\w+) -->\n).*?(<!-- /tags -->)", re.DOTALL)


def filled(text: str) -> str:
    def tables(match: re.Match[str]) -> str:
        body = "\n\n".join(listing.markdown() for listing in details(match[2]))
        return f"{match[1]}\n{body}\n\n{match[3]}"

    return MARKED.sub(tables, text)


if __name__ == "__main__":
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        if (new := filled(text)) != text:
            page.write_text(new, encoding="utf-8")
