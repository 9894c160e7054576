// The panel with one line's reasons, outlook, stock and terms.

// A run in which no SKU has any stock was given none, which is not the same as empty shelves.
const HAS_STOCK = LINES.some((line) => line.opening_stock > 0);

const part = (heading, ...content) => element("section", {}, element("h3", {}, heading), content);

function terms(line) {
  const discount = line.suggestedDiscount;
  const prices = (line.curve_costs ?? []).map(
    (cost, place, costs) =>
      place > 0 &&
      cost !== costs[place - 1] && [
        `Unit cost from ${units(line.curve_orders[place])}`,
        unitCost(cost * (1 - discount)),
      ],
  );
  const early = line.purchase_window - line.purchase_time;
  const entries = [
    ["Selling price", unitCost(line.price)],
    [line.buy_on ? `Unit cost on ${day(line.buy_on)}` : "Unit cost", unitCost(line.unit_cost_paid)],
    ...prices,
    discount > 0 && ["Group discount in that cost", percent(discount)],
    ["Pack size", line.pack_size ? units(line.pack_size) : "any amount"],
    line.min_order > 0 && ["Minimum order", units(line.min_order)],
    line.no_order_reason
      ? ["No order tonight", withCode(line.no_order_reason)]
      : line.max_order !== undefined && ["Maximum order", units(line.max_order)],
    line.arrives_on && ["Ordered for", days(line.arrives_on, line.covers_until)],
    line.purchase_time !== undefined && [
      "When to buy",
      `${roughUnits(line.purchase_time)} into a window of ${units(line.purchase_window)}, or ${roughUnits(early)} before it ends`,
    ],
    line.reservation_discount !== undefined && [
      "Discount on bookings",
      `${percent(line.reservation_discount)}, for about ${roughUnits(line.reserved_quantity)} units`,
    ],
  ];
  return figures(entries, { class: "rows" });
}

function seasonSoFar(line) {
  const entries = [
    ["Sold so far", units(line.sold_so_far)],
    ["Season's demand, as planned", roughUnits(line.season_demand_planned)],
    ["Season's demand, revised", roughUnits(line.season_demand_revised)],
  ];
  return figures(entries, { class: "rows" });
}

function outlook(line) {
  const left = line.expected_stock_at_arrival;
  const isCounted = !line.warnings.includes("stock_not_counted");
  const entries = [
    ...demandEntries(line),
    line.booked_so_far > 0 && ["Booked on top of that", units(line.booked_so_far)],
    line.fill_rate !== undefined && ["Share of it served", percent(line.fill_rate)],
    ...(line.markdown_discounts ?? []).map((discount, step) => [
      `Sold at ${percent(discount)} off`,
      roughUnits(line.markdown_units[step]),
    ]),
    line.expected_second_order !== undefined && [
      `Second order, at ${unitCost(line.second_unit_cost)}`,
      roughUnits(line.expected_second_order),
    ],
    line.expected_waste > 0 && ["Units of this order that will expire", roughUnits(line.expected_waste)],
    ["Profit", money(line.expected_profit)],
    HAS_STOCK && ["Stock now", isCounted ? units(line.opening_stock) : "not counted"],
    line.on_order > 0 && ["On order", units(line.on_order)],
    (left > 0 || line.sold_by_delivery > 0 || line.expired_by_delivery > 0) &&
      line.season_demand_revised === undefined && ["Stock at delivery", left < 0.05 ? "none" : roughUnits(left)],
    line.stock_to_expire > 0 && ["Units of other stock that will expire", roughUnits(line.stock_to_expire)],
    line.previous_quantity !== undefined && ["Previous run's order", units(line.previous_quantity)],
  ];
  return figures(entries, { class: "rows" });
}

function nextOrder(line) {
  const later = line.later_order_on && `${units(line.later_order)} on ${day(line.later_order_on)}`;
  const planned = later || (RUN.plan_end && `none by ${day(RUN.plan_end)}`);
  if (!line.order_quantity) return [planned && ["Next order", planned]];
  return [["Next order", `${units(line.order_quantity)} tonight`], later && ["The one after", later]];
}

function stockLevels(line) {
  const keeps = line.reorder_point !== undefined;
  const supply = line.periods_of_supply;
  const entries = [
    keeps && ["Reorder point", line.order_up_to ? units(line.reorder_point) : "no order pays"],
    line.order_up_to > 0 && ["Order up to", units(line.order_up_to)],
    keeps && ["Stock lasts", supply === undefined ? "no demand expected" : countOf(supply, RUN.period)],
    line.excess_stock !== undefined && ["Excess stock, at cost", money(line.excess_stock)],
    ...nextOrder(line),
  ];
  const notes = [
    line.order_up_to > 0 && "The reorder point counts stock on hand and on order.",
    line.later_order_on && "Later orders are a forecast, and don't follow your changes.",
  ].filter(Boolean);
  return [figures(entries, { class: "rows" }), notes.length > 0 && element("p", { class: "aside" }, notes.join(" "))];
}

function ownRisk(line) {
  const entries = [
    ["Chance of a loss", chance(line.loss_probability)],
    [`Average profit in its worst ${percent(RUN.tail)}`, money(line.tail_profit)],
  ];
  const scope = `For the suggested order of ${units(line.waiting ?? line.order_quantity)}. These figures don't follow your edits.`;
  return [figures(entries, { class: "rows" }), element("p", { class: "aside" }, scope)];
}

const details = { panel: byId("details"), line: null, update() {} };

/** Open the panel for a line, or close it if there is none. */
function showDetails(line) {
  if (line === details.line) return;
  details.line = line;
  if (!line) return details.panel.close();
  const about = [keyOf(line), ...tagsInWords(line, TAGS)];
  replaceContent(byId("details-title"), isolated(line.name ?? keyOf(line)));
  replaceContent(
    byId("details-about"),
    about.slice(line.name === undefined ? 1 : 0).map((text, place) => [place > 0 && " · ", isolated(text)]),
  );
  if (isSolved(line)) {
    const { node, update } = editor(line);
    const chart = element("div", { id: "stock-chart" });
    const suggestion = line.buy_on ? `${units(line.waiting)} on ${day(line.buy_on)}` : units(line.order_quantity);
    const looksAhead = hasStockChart(line) || line.reorder_point !== undefined || line.later_order_on !== undefined;
    details.update = () => {
      update();
      if (hasStockChart(line)) replaceContent(chart, stockChart(line));
    };
    details.update();
    replaceContent(
      byId("details-body"),
      node,
      line.warnings.map((code) => callout(RUN.warnings[code].text)),
      line.findings?.map((finding) => callout(`${capitalised(finding)}.`)),
      line.sales && part("Sales and forecast", salesChart(line)),
      line.season_demand_revised !== undefined && part("The season so far", seasonSoFar(line)),
      part(`Why we suggest ${suggestion}`, reasons(line)),
      part("What to expect", outlook(line)),
      looksAhead && part("Stock and coming deliveries", chart, stockLevels(line)),
      part("Other orders", otherOrders(line)),
      part("Terms", terms(line)),
      line.loss_probability !== undefined && part("Risk", ownRisk(line)),
    );
  } else {
    const remedy = paragraph(`It got no order. Correct row ${line.row} of skus, and run again.`);
    replaceContent(byId("details-body"), callout(line.rejection), remedy);
  }
  if (!details.panel.open) details.panel.showModal();
}
