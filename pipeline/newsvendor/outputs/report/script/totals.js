// Works out what follows from the quantities: costs, the change in profit, broken rules, limits and fees.

/** Return the place of the last order on the line's curve that is at most this quantity. */
const placeOnCurve = (line, quantity) => line.curve_orders.findLastIndex((order) => order <= quantity + 1e-9);

/** Return what a unit of this order costs before any group discount. */
function listCostOf(line, quantity) {
  const placed = (line.unit_cost_paid ?? 0) / (1 - line.suggestedDiscount);
  return line.curve_costs?.[placeOnCurve(line, quantity)] ?? placed;
}

/** Return what this order adds to the total of the line's group break, where spend is before the discount. */
function useOf(line, quantity) {
  const amount = line.group_amounts[line.groups.indexOf(line.groupBreak)];
  if (isWaiting(line, quantity)) return line.waiting * (amount ?? line.unit_cost_paid / (1 - line.suggestedDiscount));
  return quantity * (amount ?? listCostOf(line, quantity));
}

/** Return a group break's total. Every line's cost needs it, so it is kept until the next edit. */
function breakTotalOf(group) {
  if (group.summed !== edits.quantities) {
    const edited = group.members.map(({ line }) => line).filter(isEdited);
    const added = sum(edited.map((line) => useOf(line, quantityOf(line)) - useOf(line, line.order_quantity)));
    Object.assign(group, { summed: edits.quantities, editedTotal: Math.max(group.total + added, 0) });
  }
  return group.editedTotal;
}

/** Return how many of a group break's tiers this total reaches. */
const tierAt = (group, total) => group.minimums.filter((minimum) => total * RUN.tolerance >= minimum).length;

/** Return the discount that the line's group earns, with this quantity of it and the other lines as they stand. */
function discountOf(line, quantity = quantityOf(line)) {
  const group = line.groupBreak;
  if (!group) return 0;
  const total = breakTotalOf(group) + (useOf(line, quantity) - useOf(line, quantityOf(line)));
  return group.discounts[tierAt(group, total) - 1] ?? 0;
}

const costOf = (line, quantity = quantityOf(line)) => listCostOf(line, quantity) * (1 - discountOf(line, quantity));
const spendOf = (line) => quantityOf(line) * costOf(line);
const suggestedSpendOf = (line) => (line.order_quantity ?? 0) * (line.unit_cost_paid ?? 0);

/** Return whether an edit changes the line's figures: its own, or another's that changes their discount. */
const isAffected = (line) => isEdited(line) || discountOf(line) !== line.suggestedDiscount;

/** Return a curve's value at this quantity. It is a straight line between the orders that the run tried. */
function onCurve(line, values, quantity) {
  const [orders, place] = [line.curve_orders, Math.min(placeOnCurve(line, quantity), line.curve_orders.length - 2)];
  const slope = (values[place + 1] - values[place]) / (orders[place + 1] - orders[place]);
  return values[place] + slope * (quantity - orders[place]);
}

/** Return the change in expected profit, and whether it is exact. */
function profitChange(line, quantity = quantityOf(line)) {
  if (isWaiting(line, quantity)) return { amount: 0, isExact: true };
  const suggested = line.waiting ?? line.order_quantity;
  const gain = (order, discount) => (line.curve_gains ? discount * onCurve(line, line.curve_gains, order) : 0);
  const gained = gain(quantity, discountOf(line, quantity)) - gain(suggested, line.suggestedDiscount);
  return {
    amount: onCurve(line, line.curve_changes, quantity) + gained,
    isExact: quantity - line.curve_orders[placeOnCurve(line, quantity)] < 1e-9,
  };
}

const profitOf = (line) => (line.expected_profit ?? 0) + (isAffected(line) ? profitChange(line).amount : 0);

function changeInWords({ amount, isExact }) {
  if (Math.abs(amount) < 0.005) return "profit stays the same";
  return `profit ${amount < 0 ? "falls" : "rises"} by ${isExact ? "" : "about "}${money(Math.abs(amount))}`;
}

/** Return the line's own rules that its quantity breaks. */
function brokenRules(line, { withFillRate = true } = {}) {
  const [quantity, size] = [quantityOf(line), line.pack_size];
  const packs = size ? quantity / size : 0;
  return [
    Math.abs(packs - Math.round(packs)) > 1e-6 && `not whole packs of ${units(size)}`,
    quantity > 0 && quantity < line.min_order && `below the minimum of ${units(line.min_order)}`,
    quantity > line.max_order &&
      (line.no_order_reason ? "no order is planned tonight" : `above the maximum of ${units(line.max_order)}`),
    quantity > 0 && line.no_delivery && "no delivery on that day",
    withFillRate && quantity < line.fill_floor && `may miss the fill rate of ${percent(line.min_fill_rate)}`,
    quantity < line.booked_floor && "leaves booked units unserved",
  ].filter(Boolean);
}

/** Return a group's total in its measure: the run's, plus what the edits add. */
function totalOf(group) {
  if (group.discounts) return breakTotalOf(group);
  const added = ({ line, amount }) =>
    amount === null ? spendOf(line) - suggestedSpendOf(line) : amount * (quantityOf(line) - line.order_quantity);
  const affected = group.members.filter(({ line }) => isAffected(line));
  // A later purchase that is ordered tonight is no longer to be paid for later.
  const freed = ({ line, amount }) =>
    group.group_by === "budget_group" && line.buy_on && isOrdered(line)
      ? line.waiting * (amount ?? line.unit_cost_paid)
      : 0;
  const total = group.total + sum(affected.map((member) => added(member) - freed(member)));
  return total < 1e-9 * group.total ? 0 : total;
}

/** Return a group's total, the limit that it breaks if any, and the fee that is due. It is kept until the next edit. */
function stateOf(group) {
  if (group.stateFor === edits.quantities) return group.state;
  const total = totalOf(group);
  const hasOrder = total > 0 || group.members.some(({ line }) => isOrdered(line));
  const state = {
    total,
    isBelow: total > 0 && total * RUN.tolerance < group.minimum,
    isAbove: total > group.maximum * RUN.tolerance,
    fee: hasOrder && !(total * RUN.tolerance >= group.free_from) ? (group.fee ?? 0) : 0,
  };
  Object.assign(group, { stateFor: edits.quantities, state });
  return state;
}

const isBroken = (group) => stateOf(group).isBelow || stateOf(group).isAbove;

const groupsOf = (lines) =>
  [...new Set(lines.flatMap((line) => line.groups))].sort((one, other) => one.number - other.number);

/** Return the fees by purchase order. One that several share goes on the first in `export`, so that it is counted once. */
function feesByOrder() {
  const fees = new Map();
  for (const group of GROUPS.values()) {
    const fee = group.fee ? stateOf(group).fee : 0;
    if (!fee) continue;
    const orders = [...new Set(group.members.filter(({ line }) => isOrdered(line)).map(({ line }) => line.order))];
    const [first] = orders.sort((one, other) => one.rank - other.rank);
    const { amount = 0, isShared = false } = fees.get(first) ?? {};
    fees.set(first, { amount: amount + fee, isShared: isShared || orders.length > 1 });
  }
  return fees;
}

/** Return the goods, the fee and the total of these purchase orders, as `export` has them. */
function billOf(orders, fees) {
  const due = orders.map((order) => fees.get(order)).filter(Boolean);
  const goods = totalOfCents(orders.flatMap((order) => order.lines.map(spendOf)));
  const fee = totalOfCents(due.map(({ amount }) => amount));
  const isShared = orders.length === 1 && due.some((each) => each.isShared);
  return { goods, fee, total: goods + fee, feeLabel: isShared ? "Fee, which also covers other orders" : "Fee" };
}

const inCurrency = (heading) => (RUN.buyer.currency ? `${heading} (${RUN.buyer.currency})` : heading);

/** Return a bill as the entries of `figures`. Only the screen's get ids, since many may be printed. */
const billEntries = (bill, { withIds = false } = {}) => [
  ["Goods", money(bill.goods), withIds && "goods"],
  [bill.feeLabel, money(bill.fee), withIds && "fee"],
  [inCurrency("Total"), money(bill.total), withIds && "total"],
];
