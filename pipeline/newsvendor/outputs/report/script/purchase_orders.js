// The list of purchase orders, and the heading that sums up the chosen ones with their limits and fees.

const MOST_LIMITS = 6;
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
    isolated(first),
    total,
    element("small", {}, others.join(" · ")),
    status,
  );
  const isChosen = () => Object.entries(filtersFor(order)).every(([name, value]) => address().get(name) === value);
  function update() {
    link.ariaCurrent = isChosen() ? "true" : null;
    const next = nextDayOf(order);
    total.textContent = next ? `next ${shortDay(next)}` : money(billOf([order], fees).total);
    replaceContent(status, statusOf(order));
  }
  return { node: element("li", {}, link), update };
}

const hasLostDiscount = (group) => discountOf(group.members[0].line) < group.discount;

/** Return a meter of a group's total against its limits or tiers, with what it lacks or has to spare. */
function limitMeter(group) {
  const { total, isBelow, isAbove, fee } = stateOf(group);
  const isMoney = group.measure === "spend";
  const amount = (value) => (isMoney ? money(value) : `${units(Number(value.toFixed(2)))} ${group.measure}`);
  const isBudget = group.group_by === "budget_group";
  const [minimum, maximum] = [
    `minimum of ${amount(group.minimum ?? 0)}`,
    `${isBudget ? "budget" : "maximum"} of ${amount(group.maximum ?? 0)}`,
  ];
  const tier = group.discounts && tierAt(group, total);
  const [discount, next] = [group.discounts?.[tier - 1], group.minimums?.[tier]];
  const remarks = [
    discount && `${percent(discount)} off from ${amount(group.minimums[tier - 1])}`,
    next !== undefined && `${amount(next - total)} short of ${percent(group.discounts[tier])} off`,
    group.minimum > 0 &&
      (total === 0
        ? `nothing ordered, against a ${minimum}`
        : isBelow
          ? `${amount(group.minimum - total)} short of the ${minimum}`
          : `meets the ${minimum}`),
    group.maximum !== undefined &&
      `${amount(Math.abs(group.maximum - total))} ${isAbove ? "over" : "left of"} the ${maximum}`,
    fee > 0 && `pays a fee of ${money(fee)}`,
    fee > 0 && group.free_from !== undefined && `${amount(group.free_from - total)} short of free delivery`,
    group.fee > 0 && fee === 0 && group.free_from !== undefined && `no fee from ${amount(group.free_from)}`,
  ];
  const name = labelled(group.group_by, group.group) + (group.per_value === undefined ? "" : ` at ${group.per_value}`);
  const goal = next ?? group.minimums?.at(-1) ?? group.maximum ?? group.free_from ?? group.minimum;
  const share = Math.min(total / goal || 0, 1);
  return element(
    "li",
    { class: isBelow || isAbove ? "bad" : fee > 0 || hasLostDiscount(group) ? "pays" : "met" },
    element("div", {}, isolated(name), element("b", {}, amount(total))),
    element("span", { class: "meter" }, element("span", { style: `width: ${100 * share}%` })),
    element("small", {}, capitalised(remarks.filter(Boolean).join(", "))),
  );
}

function showLimits(lines) {
  const urgency = (state) => 2 * (state.isBelow || state.isAbove) + (state.fee > 0);
  const isTouched = (group) => Boolean(group.discounts) && group.members.some(({ line }) => isEdited(line));
  const ranked = groupsOf(lines).map((group) => ({ group, urgency: urgency(stateOf(group)) + isTouched(group) }));
  // Among many groups, only those that need a look get a meter.
  const worthShowing = ranked.length > MOST_LIMITS ? ranked.filter((each) => each.urgency) : ranked;
  const shown = worthShowing.sort((one, other) => other.urgency - one.urgency).slice(0, MOST_LIMITS);
  replaceContent(
    byId("meters"),
    shown.map(({ group }) => limitMeter(group)),
  );
}

function showHeading(chosen, lines) {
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
  byId("print").hidden = !HOLDS_ALL || !placed.length;
  byId("print").textContent = placed.length === 1 ? "Print" : `Print ${units(placed.length)} orders`;
  const spend = money(sum(lines.map(spendOf)));
  byId("found").textContent = `${units(lines.length)} of ${countOf(LINES.length, "line")}, with ${spend} of goods`;
  byId("all-orders").ariaCurrent = ofOrders.length ? null : "true";
  showLimits(all);
}

const orderList = virtualList(byId("purchase-orders"), "li", orderRow);
byId("order-picker").hidden = !HOLDS_ALL || ORDERS.length < 2;
