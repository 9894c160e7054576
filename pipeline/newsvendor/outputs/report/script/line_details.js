// The panel that says why one order is what it is, and what other orders would do.

// A run in which no SKU has any stock was given none, which is not the same as empty shelves.
const HAS_STOCK = LINES.some((line) => line.opening_stock > 0);

const part = (heading, ...content) => element("section", {}, element("h3", {}, heading), content);

function stepName(line, step) {
  if (step === "limit")
    return line.moved_by?.replace("fixed_order", "your fixed order").replace("order_book", "an accepted order");
  if (step === "packs") return line.pack_size === 1 ? "whole units" : `packs of ${units(line.pack_size)}`;
  const isFillRate = ["min_fill_rate", "known_demand"].includes(step);
  return RUN.steps[step] + (isFillRate ? ` of ${percent(line.min_fill_rate)}` : "");
}

function reasons(line) {
  if (line.no_delivery && !line.order_quantity)
    return paragraph("An order placed now would arrive on no delivery day.");
  if (line.not_due && line.cycle_reason) return paragraph(line.cycle_reason);
  const steps = line.steps.split(",").map((step, place) => {
    const order = line.step_orders[place];
    const amount = order === null ? "no limit" : order > 0 && order < 0.005 ? "under 0.01" : units(order);
    return [`${place ? "With" : "From"} ${stepName(line, step)}`, amount];
  });
  // With markdowns, one too many has no single cost.
  const odds = !line.markdown_units && Number((line.critical_ratio / (1 - line.critical_ratio)).toPrecision(2));
  const times = odds === 1 ? "about" : `${units(odds)} times`;
  const effect = line.move_cost < 0 ? "gains" : "gives up";
  const features = line.model
    .split("+")
    .map((feature) => RUN.features[feature])
    .filter(Boolean);
  return [
    line.cycle_reason && paragraph(line.cycle_reason),
    paragraph(element("b", {}, `Set by ${stepName(line, line.set_by)}.`)),
    figures(steps, { class: "rows" }),
    line.move_reason &&
      paragraph(`${capitalised(line.move_reason)}, which ${effect} ${money(Math.abs(line.move_cost))}.`),
    odds > 0 && odds < Infinity && paragraph(`One too few costs ${times} as much as one too many.`),
    features.length > 0 && paragraph(`Allows for ${features.join(", ")}.`),
  ];
}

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
    [line.buy_on ? `Unit cost on ${day(line.buy_on)}` : "Unit cost", unitCost(line.unit_cost_paid)],
    ...prices,
    discount > 0 && ["Group discount in that cost", percent(discount)],
    ["Pack size", line.pack_size ? units(line.pack_size) : "any amount"],
    line.min_order > 0 && ["Minimum order", units(line.min_order)],
    line.no_order_reason
      ? ["No order tonight", line.no_order_reason]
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
  const isCounted = !line.warnings.includes("stock_not_counted");
  const entries = [
    [line.season_demand_revised === undefined ? "Demand" : "Demand still to come", roughUnits(line.demand_mean)],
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
    ["Profit", money(line.expected_profit)],
    HAS_STOCK && ["Stock now", isCounted ? units(line.opening_stock) : "not counted"],
    line.on_order > 0 && ["On order", units(line.on_order)],
    line.expected_stock_at_arrival > 0 &&
      line.season_demand_revised === undefined && ["Stock at delivery", roughUnits(line.expected_stock_at_arrival)],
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
      line.warnings.map((code) => element("p", { class: "callout" }, RUN.warnings[code].text)),
      line.sales && part("Sales and forecast", salesChart(line)),
      line.season_demand_revised !== undefined && part("The season so far", seasonSoFar(line)),
      part(`Why we suggest ${suggestion}`, reasons(line)),
      looksAhead && part("Stock and coming deliveries", chart, stockLevels(line)),
      part("Other orders", otherOrders(line)),
      part("Terms", terms(line)),
      part("What to expect", outlook(line)),
      line.loss_probability !== undefined && part("Risk", ownRisk(line)),
    );
  } else {
    const remedy = paragraph(`It got no order. Correct row ${line.row} of skus, and run again.`);
    replaceContent(byId("details-body"), element("p", { class: "callout" }, line.rejection), remedy);
  }
  if (!details.panel.open) details.panel.showModal();
}
