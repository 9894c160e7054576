// Says why an order is what it is: its demand, the stock that it meets, and the steps that set it.

function stepName(line, step) {
  if (step === "limit")
    return line.moved_by?.replace("fixed_order", "your fixed order").replace("order_book", "an accepted order");
  if (step === "packs") return line.pack_size === 1 ? "whole units" : `packs of ${units(line.pack_size)}`;
  const isFillRate = ["min_fill_rate", "known_demand"].includes(step);
  return RUN.steps[step] + (isFillRate ? ` of ${percent(line.min_fill_rate)}` : "");
}

const stepAmount = (order) => (order === null ? "no limit" : order > 0 && order < 0.005 ? "under 0.01" : units(order));

function reasons(line) {
  if (line.no_delivery && !line.order_quantity)
    return paragraph("An order placed now would arrive on no delivery day.");
  if (line.not_due && line.cycle_reason) return paragraph(withCode(line.cycle_reason));
  const steps = line.steps
    .split(",")
    .map((step, place) => [`${place ? "With" : "From"} ${stepName(line, step)}`, stepAmount(line.step_orders[place])]);
  const cause = RUN.causes[line.cause];
  // With markdowns, one too many has no single cost.
  const odds = !line.markdown_units && Number((line.critical_ratio / (1 - line.critical_ratio)).toPrecision(2));
  const times = odds === 1 ? "about" : `${units(odds)} times`;
  const effect = line.move_cost < 0 ? "gains" : "gives up";
  const features = line.model
    .split("+")
    .map((feature) => RUN.features[feature])
    .filter(Boolean);
  return [
    line.cycle_reason && paragraph(withCode(line.cycle_reason)),
    paragraph(element("b", {}, `Set by ${stepName(line, line.cause)}.`), cause && ` ${cause}`, moves(line)),
    stockAtDelivery(line),
    figures(steps, { class: "rows" }),
    line.move_reason &&
      paragraph(withCode(capitalised(line.move_reason)), `, which ${effect} ${money(Math.abs(line.move_cost))}.`),
    odds > 0 && odds < Infinity && paragraph(`One too few costs ${times} as much as one too many.`),
    features.length > 0 && paragraph(`Allows for ${features.join(", ")}.`),
  ];
}

/** Say how far the deciding step moved the order, and what shelf life did if another step decided. */
function moves(line) {
  return line.steps.split(",").map((step, place) => {
    if (place === 0 || ![line.set_by, "shelf_life"].includes(step)) return null;
    const [before, after] = line.step_orders.slice(place - 1, place + 1);
    const name = capitalised(stepName(line, step));
    if (after === null) return null;
    if (before === null) return ` ${name} held the order to ${stepAmount(after)}.`;
    return ` ${name} ${after < before ? "cut" : "raised"} the order from ${stepAmount(before)} to ${stepAmount(after)}.`;
  });
}

/** Return the entries for demand and its likely range. */
function demandEntries(line) {
  const range = (label, low, high) =>
    low !== undefined && [
      `${label}, 8 times in 10`,
      low === high ? roughUnits(low) : `${roughUnits(low)} to ${roughUnits(high)}`,
    ];
  const isOnePeriod = line.forecast_periods?.split(",").at(-1) === line.arrives_on;
  const hasShape = (line.demand_low ?? line.need_low) !== undefined;
  return [
    [line.season_demand_revised === undefined ? "Demand" : "Demand still to come", roughUnits(line.demand_mean)],
    range("Likely range", line.demand_low, line.demand_high),
    range(isOnePeriod ? "Likely range" : `In its first ${RUN.period}`, line.first_low, line.first_high),
    range("Beyond other stock", line.need_low, line.need_high),
    !hasShape && ["Likely range", "unknown, so the order guards against the worst case"],
  ];
}

/** Say what is left of the stock on hand and on order when the order arrives, if any of it goes before then. */
function stockAtDelivery(line) {
  const gone = [
    line.sold_by_delivery > 0 && `${roughUnits(line.sold_by_delivery)} will have sold`,
    line.expired_by_delivery > 0 && `${roughUnits(line.expired_by_delivery)} will have expired`,
  ].filter(Boolean);
  if (gone.length === 0) return null;
  const left = line.expected_stock_at_arrival;
  const state = left < 0.05 ? "No stock is left at delivery" : `Stock at delivery is about ${roughUnits(left)}`;
  return paragraph(`${state}: by then about ${gone.join(" and ")}.`);
}
