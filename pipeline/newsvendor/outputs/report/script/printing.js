// Lays out the chosen purchase orders for paper, one to a page. They show no price, profit or remark of ours.

function printedOrder(order) {
  const lines = order.lines.filter(isOrdered);
  const varies = (column) => lines.some((line) => line[column] !== lines[0][column]);
  const own = SENT.filter(([column]) => !splitsOrders(column));
  const hasLocations = !splitsOrders("location") && lines.some((line) => line.location);
  const text = (line, column) => isolated(valueOf(line, column) ?? "");
  const words = [
    ["Item", (line) => text(line, "sku")],
    ...own.map(([column, header]) => [codeInWords(header), (line) => text(line, column)]),
    hasLocations && ["Location", (line) => text(line, "location")],
    varies("arrives_on") && ["Delivery", (line) => (line.arrives_on ? day(line.arrives_on) : "")],
  ].filter(Boolean);
  const columns = [
    ...words,
    ["Packs", (line) => (line.pack_size ? units(quantityOf(line) / line.pack_size) : "")],
    ["Pack size", (line) => (line.pack_size ? units(line.pack_size) : "")],
    ["Units", (line) => units(quantityOf(line))],
    ["Unit cost", (line) => unitCost(costOf(line))],
    [inCurrency("Amount"), (line) => money(spendOf(line))],
  ];
  const row = (tag, cell) =>
    element(
      "tr",
      {},
      columns.map((column, place) => element(tag, { class: place < words.length && "words" }, cell(column))),
    );
  const [bill, delivery] = [billOf([order], fees), deliveryOf(lines)];
  const facts = [
    ...BY.map(
      ([, header], place) => order.values[place] !== null && [codeInWords(header), isolated(order.values[place])],
    ),
    ["Date", day(RUN.planned_from)],
    delivery && ["Delivery", delivery],
  ];
  const across = (...content) =>
    element("tr", { class: "across" }, element("td", { colspan: columns.length }, content));
  const { name, address: street } = RUN.buyer;
  const buyer = [
    name && element("b", {}, isolated(name)),
    ...(street ?? "").split(/\r?\n/).filter(Boolean).map(isolated),
  ];
  // The browser repeats a table's head on each page, so the order's number stands there, and the totals in its body.
  const head = across(element("h1", {}, `Purchase order ${order.number}`), figures(facts, { class: "facts" }));
  const body = lines.map((line) => row("td", ([, cell]) => cell(line)));
  return element(
    "article",
    {},
    element("address", {}, buyer),
    element(
      "table",
      {},
      element(
        "thead",
        {},
        head,
        row("th", ([heading]) => heading),
      ),
      element("tbody", {}, body, across(figures(billEntries(bill), { class: "rows" }))),
    ),
  );
}

/** Fill the sheets before the browser prints. A search never leaves a line off a purchase order. */
function preparePrinting() {
  const orders = byId("orders-view").hidden ? [] : chosenOrders(address());
  const placed = orders.filter(isPlaced);
  // The browser's own Print can't be held back as our button is.
  const [unread] = unreadLines();
  const refusal = [
    !HOLDS_ALL && "This page lacks some lines. Write purchase orders with newsvendor export.",
    unread && `${lineName(unread)} needs a number. Correct it, and print again.`,
    placed.length === 0 && "Nothing is ordered here.",
  ].find(Boolean);
  replaceContent(byId("sheets"), refusal ? orders.length > 0 && paragraph(refusal) : placed.map(printedOrder));
}

addEventListener("beforeprint", preparePrinting);
matchMedia("print").addEventListener("change", ({ matches }) => matches && preparePrinting());
byId("print").addEventListener("click", () => isAllRead() && print());
