// The list of purchase orders, and the heading that sums up the chosen ones with their limits and fees.

let fees = new Map(); // by purchase order

/** Return the purchase orders that the filters on the [orders] by columns leave. */
function chosenOrders(chosen) {
  const fits = (value, [, header]) => !chosen.has(FILTER + header) || chosen.get(FILTER + header) === asChoice(value);
  return ORDERS.filter((order) => order.values.every((value, place) => fits(value, BY[place])));
}

function deliveryOf(lines) {
  const dates = lines
    .filter((line) => isOrdered(line) && line.arrives_on)
    .map((line) => line.arrives_on)
    .sort();
  return dates.length ? days(dates[0], dates.at(-1)) : null;
}

const isNotDue = (order) => !isPlaced(order) && order.lines.some((line) => line.not_due);

/** Return the day on which the plan next orders any of the lines of a purchase order that is not due, if it does. */
function nextDayOf(order) {
  return isNotDue(order) ? order.lines.map((line) => line.later_order_on).sort()[0] : undefined;
}

function statusOf(order) {
  const states = groupsOf(order.lines).map(stateOf);
  if (states.some((state) => state.isBelow)) return mark("below minimum", "bad");
  if (states.some((state) => state.isAbove)) return mark("over a limit", "bad");
  if (order.lines.some(isAffected)) return mark("changed", "plain");
  if (!isPlaced(order) && order.lines.some((line) => line.isDropped)) return mark("dropped", "bad");
  if (isNotDue(order)) return mark("not due yet", "plain");
  const rejected = order.lines.filter((line) => !isSolved(line)).length;
  return rejected > 0 && mark(`${units(rejected)} rejected`, "bad");
}

function orderRow(order) {
  const [first, ...others] = orderNames(order);
  const [total, status] = [element("b"), element("span")];
  const link = element(
    "a",
    { href: freshLink(filtersFor(order)) },
    element("span", {}, isolated(first), total),
    element("span", {}, element("small", {}, others.join(" · ")), status),
  );
  const isChosen = () => Object.entries(filtersFor(order)).every(([name, value]) => address().get(name) === value);
  function update() {
    setAttribute(link, "aria-current", isChosen() ? "true" : null);
    const next = nextDayOf(order);
    total.textContent = next ? `next ${shortDay(next)}` : money(billOf([order], fees).total);
    replaceContent(status, statusOf(order));
  }
  return { node: element("li", {}, link), update };
}

function showHeading(chosen, lines, metered) {
  const [orders, filters] = [chosenOrders(chosen), filtersIn(chosen)];
  const ofOrders = filters.filter(([column]) => splitsOrders(column));
  const title = ofOrders.map(([, header, value]) => labelled(header, value || null)).join(" at ");
  const all = orders.flatMap((order) => order.lines);
  const placed = orders.filter(isPlaced);
  const [bill, delivery] = [billOf(orders, fees), deliveryOf(all)];
  const next = HOLDS_ALL && !placed.length && orders.map(nextDayOf).sort()[0];
  const about = [
    HOLDS_ALL && (placed.length === 1 ? placed[0].number : countOf(placed.length, "purchase order")),
    delivery && `Delivery ${delivery}`,
    next && `Next order expected ${day(next)}`,
  ];
  replaceContent(byId("order-title"), isolated(title || "All orders"));
  replaceContent(byId("order-about"), about.filter(Boolean).join(" · "));
  replaceContent(byId("bill"), HOLDS_ALL && figures(billEntries(bill, { withIds: true })));
  byId("print").hidden = !HOLDS_ALL;
  byId("print").disabled = !placed.length;
  byId("print").textContent = placed.length <= 1 ? "Print" : `Print ${units(placed.length)} orders`;
  const spend = money(totalOfCents(lines.map(spendOf)));
  byId("found").textContent = `${units(lines.length)} of ${countOf(LINES.length, "line")}, with ${spend} of goods`;
  setAttribute(byId("all-orders"), "aria-current", ofOrders.length ? null : "true");
  replaceContent(byId("meters"), metered.map(limitMeter));
}

const orderList = virtualList(byId("purchase-orders"), "li", orderRow);
byId("order-picker").hidden = !HOLDS_ALL || ORDERS.length < 2;
if (HOLDS_ALL) {
  const spend = totalOfCents(LINES.map(suggestedSpendOf));
  byId("spend").textContent = spend < 10_000 ? money(spend) : units(Math.round(spend));
}
