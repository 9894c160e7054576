"""Drives a run's page in Chromium as a buyer would."""

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


def figure(text):
    return float(text.replace(",", "").removesuffix("%"))


def centre(control):
    box = control.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


class Report:
    """An open page. `complaints` gathers its errors, and its requests for anything but itself."""

    def __init__(self, page, run, address, width, height):
        self.page, self.complaints, file = page, [], (run.root.path / "report.html").as_uri()
        page.on("console", lambda message: self.complaints.append(message.text))
        page.on("pageerror", lambda error: self.complaints.append(str(error)))
        page.on("request", lambda request: request.url.startswith(file) or self.complaints.append(request.url))
        page.set_viewport_size({"width": width, "height": height})
        page.goto(file + address)

    def text(self, selector):
        return " ".join(self.page.inner_text(selector).split())

    def texts(self, selector):
        return [" ".join(text.split()) for text in self.page.locator(selector).all_inner_texts()]

    def table(self, selector):
        """Return the cells of a table's body, row by row."""
        cells = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
        return self.page.locator(f"{selector} tbody tr:not(.spacer)").evaluate_all(cells)

    def names(self):
        """Return the names of the lines that are drawn."""
        return self.page.locator("#lines a").all_text_contents()

    def bill(self):
        return [figure(text) for text in self.texts("#bill dd")]

    def is_uncovered(self, control):
        """Return whether a click at the control's top and at its foot would both reach it."""
        return control.evaluate("""control => {
            const { left, width, top, bottom } = control.getBoundingClientRect();
            return [top + 2, bottom - 2].every(y => document.elementFromPoint(left + width / 2, y) === control);
        }""")

    def follow(self, link, scrolling=True):
        """Click a link within the page, and wait until the page has drawn where it leads."""
        self.page.evaluate("() => { drawn = new Promise(done => addEventListener('hashchange', () => done())) }")
        link.click() if scrolling else link.dispatch_event("click")
        self.page.evaluate("drawn")

    def choose(self, *names):
        """Choose the purchase order with these names."""
        links = self.page.locator("#purchase-orders a")
        for name in names:
            links = links.filter(has=self.page.get_by_text(name, exact=True))
        self.follow(links)

    def tab(self, name):
        self.follow(self.page.locator(f"[data-tab={name}]"))

    def details(self, search):
        """Open the line that this search finds first, and return what its panel says."""
        self.page.evaluate("document.activeElement.blur()")  # In a field, Escape would take back its edit.
        self.page.keyboard.press("Escape")
        self.page.wait_for_url(lambda url: "line=" not in url)
        self.page.fill("#search", search)
        self.follow(self.page.locator("#lines a").first)
        return self.text("#details")

    def field(self, name):
        return self.page.locator("#lines").get_by_label(f"Units of {name}", exact=True)

    def save(self, folder):
        with self.page.expect_download() as download:
            self.page.click("#save")
        file = folder / download.value.suggested_filename
        download.value.save_as(file)
        return file

    def printed(self):
        """Return all the text that goes on paper."""
        self.page.emulate_media(media="print")
        self.page.evaluate("dispatchEvent(new Event('beforeprint'))")
        text = self.text("body")
        self.page.emulate_media(media="null")
        return text
