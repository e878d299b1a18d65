"""Reading the HTML pages that commands write."""

import re
from html.parser import HTMLParser


def self_contained_page(html):
    """Checks that it loads and runs nothing. Returns its tags and its stretches of text."""
    tags, links, text = [], [], []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append(tag)
            links.extend(value for name, value in attributes if name.endswith(("href", "src")))

        def handle_data(self, data):
            text.append(data)

    Reader().feed(html)
    assert not {"script", "img", "link"} & set(tags)
    assert all(link.startswith("#") for link in links)
    assert not re.search(r"url\((?!#)|@import", html)
    return tags, text
