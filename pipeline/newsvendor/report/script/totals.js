// Works out what follows from the quantities: costs, the change in profit, broken rules, limits and fees.

/** Return the place of the last order on the line's curve that is at most this quantity. */
const placeOnCurve = (line, quantity) => line.curve_orders.findLastIndex((order) => order <= quantity + 1e-9);

function costOf(line, quantity = quantityOf(line)) {
  return line.curve_costs?.[placeOnCurve(line, quantity)] ?? line.unit_cost_paid ?? 0;
}

const spendOf = (line, quantity = quantityOf(line)) => quantity * costOf(line, quantity);

/** Return the change in expected profit. It is exact at the orders that the run tried, and a straight line between. */
function profitChange(line, quantity = quantityOf(line)) {
  const [orders, changes, reached] = [line.curve_orders, line.curve_changes, placeOnCurve(line, quantity)];
  const place = Math.min(reached, orders.length - 2);
  const slope = (changes[place + 1] - changes[place]) / (orders[place + 1] - orders[place]);
  return { amount: changes[place] + slope * (quantity - orders[place]), isExact: quantity - orders[reached] < 1e-9 };
}

const profitOf = (line) => (line.expected_profit ?? 0) + (isEdited(line) ? profitChange(line).amount : 0);

function changeInWords({ amount, isExact }) {
  if (Math.abs(amount) < 0.005) return "profit stays the same";
  return `profit ${amount < 0 ? "falls" : "rises"} by ${isExact ? "" : "about "}${money(Math.abs(amount))}`;
}

/** Return the line's own rules that its quantity breaks. */
function brokenRules(line) {
  const [quantity, size] = [quantityOf(line), line.pack_size];
  const packs = size ? quantity / size : 0;
  return [
    Math.abs(packs - Math.round(packs)) > 1e-6 && `not whole packs of ${units(size)}`,
    quantity > 0 && quantity < line.min_order && `below the minimum of ${units(line.min_order)}`,
    quantity > line.max_order && `above the maximum of ${units(line.max_order)}`,
    quantity > 0 && line.no_delivery && "no delivery on that day",
    quantity < line.fill_floor && `may miss the fill rate of ${percent(line.min_fill_rate)}`,
    quantity < line.booked_floor && "leaves booked units unserved",
  ].filter(Boolean);
}

/** Return a group's total in its measure: the run's, plus what the edits add. */
function totalOf(group) {
  const added = ({ line, amount }) =>
    amount === null
      ? spendOf(line) - spendOf(line, line.order_quantity)
      : amount * (quantityOf(line) - line.order_quantity);
  const total = group.total + sum(group.members.filter(({ line }) => isEdited(line)).map(added));
  return total < 1e-9 * group.total ? 0 : total;
}

/** Return a group's total, the limit that it breaks if any, and the fee that is due. */
function stateOf(group) {
  const total = totalOf(group);
  const isOrdered = total > 0 || group.members.some(({ line }) => quantityOf(line) > 0);
  return {
    total,
    isBelow: total > 0 && total * RUN.tolerance < group.minimum,
    isAbove: total > group.maximum * RUN.tolerance,
    fee: isOrdered && !(total * RUN.tolerance >= group.free_from) ? (group.fee ?? 0) : 0,
  };
}

const groupsOf = (lines) =>
  [...new Set(lines.flatMap((line) => line.groups))].sort((one, other) => one.number - other.number);

/** Return the fees by purchase order. One that several share goes on the first in `export`, so that it is counted once. */
function feesByOrder() {
  const fees = new Map();
  for (const group of GROUPS.values()) {
    const fee = group.fee ? stateOf(group).fee : 0;
    if (!fee) continue;
    const orders = [...new Set(group.members.filter(({ line }) => quantityOf(line) > 0).map(({ line }) => line.order))];
    const [first] = orders.sort((one, other) => one.rank - other.rank);
    const { amount = 0, isShared = false } = fees.get(first) ?? {};
    fees.set(first, { amount: amount + fee, isShared: isShared || orders.length > 1 });
  }
  return fees;
}

/** Return the goods, the fee and the total of these purchase orders, as `export` has them. */
function billOf(orders, fees) {
  const due = orders.map((order) => fees.get(order)).filter(Boolean);
  const goods = toTheCent(sum(orders.flatMap((order) => order.lines.map((line) => spendOf(line)))));
  const fee = toTheCent(sum(due.map(({ amount }) => amount)));
  const isShared = orders.length === 1 && due.some((each) => each.isShared);
  return { goods, fee, total: goods + fee, feeLabel: isShared ? "Fee, which also covers other orders" : "Fee" };
}
