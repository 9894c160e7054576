// Says how groups stand against their minimums, capacities, budgets, fees and discounts.

const MOST_LIMITS = 6;

const isBudget = (group) => group.group_by === "budget_group";
const hasLostDiscount = (group) => discountOf(group.members[0].line) < group.discount;
const groupName = (group) =>
  labelled(group.group_by, group.group) + (group.per_value === undefined ? "" : ` at ${group.per_value}`);
const measured = (group, value) =>
  group.measure === "spend" ? money(value) : `${units(Number(value.toFixed(2)))} ${group.measure}`;
const minimumOf = (group) => `minimum of ${measured(group, group.minimum ?? 0)}`;
const maximumOf = (group) => `${isBudget(group) ? "budget" : "maximum"} of ${measured(group, group.maximum ?? 0)}`;

/** Return a group's total as it is shown. Money is the sum of its lines, each rounded to the cent. */
function shownTotalOf(group) {
  const spends = group.discounts ? [] : group.members.filter(({ amount }) => amount === null);
  return stateOf(group).total + sum(spends.map(({ line }) => toTheCent(spendOf(line)) - spendOf(line)));
}

/** Say by how much a broken group misses its limit. */
function breachOf(group) {
  const total = shownTotalOf(group);
  const gap = (size) => measured(group, Math.max(size, 0.01));
  return stateOf(group).isBelow
    ? `${groupName(group)} is ${gap(group.minimum - total)} under its ${minimumOf(group)}`
    : `${groupName(group)} is ${gap(total - group.maximum)} over its ${maximumOf(group)}`;
}

/** Return what the present quantities do to a line's groups: broken limits, lost or won discounts, and added fees. */
function groupNotes(line) {
  const [now, was] = [discountOf(line), line.suggestedDiscount];
  const fee = sum(line.groups.map((group) => stateOf(group).fee - (group.fee_paid ?? 0)));
  return [
    ...line.groups.filter(isBroken).map(breachOf),
    now !== was && `the group gets ${percent(now)} off, not ${percent(was)}`,
    Math.abs(fee) >= 0.005 && `the order ${fee > 0 ? "pays" : "saves"} a fee of ${money(Math.abs(fee))}`,
  ].filter(Boolean);
}

const breaksRule = (line) => isEdited(line) && (brokenRules(line).length > 0 || line.groups.some(isBroken));

/** Return a meter of a group's total against its limits or tiers, with what it lacks or has to spare. */
function limitMeter(group) {
  const { total, isBelow, isAbove, fee } = stateOf(group);
  const shown = shownTotalOf(group);
  const amount = (value) => measured(group, Math.max(value, 0));
  const [minimum, maximum] = [minimumOf(group), maximumOf(group)];
  const tier = group.discounts && tierAt(group, total);
  const [discount, next] = [group.discounts?.[tier - 1], group.minimums?.[tier]];
  const remarks = [
    discount && `${percent(discount)} off from ${amount(group.minimums[tier - 1])}`,
    next !== undefined && `${amount(next - shown)} short of ${percent(group.discounts[tier])} off`,
    group.minimum > 0 &&
      (total === 0
        ? `nothing ordered, against a ${minimum}`
        : isBelow
          ? `${amount(group.minimum - shown)} short of the ${minimum}`
          : `meets the ${minimum}`),
    group.maximum !== undefined &&
      (isAbove
        ? `${amount(shown - group.maximum)} over the ${maximum}`
        : `${amount(group.maximum - shown)} left of the ${maximum}`),
    fee > 0 && `pays a fee of ${money(fee)}`,
    fee > 0 && group.free_from !== undefined && `${amount(group.free_from - shown)} short of free delivery`,
    group.fee > 0 && fee === 0 && group.free_from !== undefined && `no fee from ${amount(group.free_from)}`,
  ];
  const goal = next ?? group.minimums?.at(-1) ?? group.maximum ?? group.free_from ?? group.minimum;
  const share = Math.min(total / goal || 0, 1);
  return element(
    "li",
    { class: isBroken(group) ? "bad" : fee > 0 || hasLostDiscount(group) ? "pays" : "met" },
    element("div", {}, isolated(groupName(group)), element("b", {}, amount(shown))),
    element("span", { class: "meter" }, element("span", { style: `width: ${100 * share}%` })),
    element("small", {}, capitalised(remarks.filter(Boolean).join(", "))),
  );
}

/** Return the groups of these lines that get a meter. Among many, they are those that need a look. */
function meteredGroups(lines) {
  const isTouched = (group) => Boolean(group.discounts) && group.members.some(({ line }) => isEdited(line));
  const urgency = (group) => 2 * isBroken(group) + (stateOf(group).fee > 0) + isTouched(group);
  const groups = groupsOf(lines);
  const worthShowing = groups.length > MOST_LIMITS ? groups.filter(urgency) : groups;
  return worthShowing.sort((one, other) => urgency(other) - urgency(one)).slice(0, MOST_LIMITS);
}
