// Decides which lines are shown. The choice lives in the address after #, so Back and a reload restore it.

const FILTER = "where ";
const address = () => new URLSearchParams(location.hash.slice(1));

/** Return a link to the present address, or to a fresh one, with these changes. A null removes a name. */
function linkTo(changes, start = address()) {
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) start.delete(name);
    else start.set(name, value);
  }
  return `#${start}`;
}

const freshLink = (changes) => linkTo(changes, new URLSearchParams());
/** Return a value as the address spells it. Quotes tell text that is empty or all spaces from a missing value. */
const asChoice = (value) => (value === null ? "" : value.trim() ? value : `"${value}"`);
const filtersFor = (order) =>
  Object.fromEntries(BY.map(([, header], place) => [FILTER + header, asChoice(order.values[place])]));

/** Return the filters in force, each as a column, its header and the choice. */
function filtersIn(chosen) {
  const active = TAGS.filter(([, header]) => chosen.has(FILTER + header));
  return active.map(([column, header]) => [column, header, chosen.get(FILTER + header)]);
}

/** Return a set of lines that deserve a look: its title, what to do, which lines it has, and the money at stake. */
function topicOf(name) {
  const [kind, detail] = (name ?? "").split(":");
  const stake = spendOf;
  const topics = {
    edited: { title: "Your changes", advice: "Save them before you accept or export.", has: isEdited, stake },
    rejected: {
      title: detail ? `Rejected: ${RUN.rules[detail] ?? detail}` : "Rejected",
      advice: "These got no order. Open a line for what to correct, and run again.",
      has: (line) => !isSolved(line) && (!detail || line.rules.split(",").includes(detail)),
      stake,
    },
    dropped: {
      title: "Dropped orders",
      advice:
        "A minimum or a fee left these with no order. Open a line for the reason, or type a quantity to order anyway.",
      has: (line) => line.isDropped,
      stake: (line) => line.move_cost,
      stakeLabel: "profit given up",
    },
    broken: {
      title: "Orders that break a limit",
      advice: "Change these orders or the limit before you send them.",
      has: (line) => line.groups.some((group) => ["over_limit", "below_minimum"].includes(group.status)),
      stake,
    },
    later: {
      title: "To buy later",
      advice: "Run again on the day shown, or type a quantity to buy tonight.",
      has: (line) => line.buy_on !== undefined,
      stake: (line) => line.waiting * line.unit_cost_paid,
    },
    changed: {
      title: "Changes since the previous run",
      advice: "Check that you know why the largest ones moved.",
      has: (line) => line.change !== undefined,
      stake: (line) => Math.abs(line.profit_change),
      stakeLabel: "change in profit",
    },
    warning: Object.hasOwn(RUN.warnings, detail) && {
      title: codeInWords(detail),
      advice: RUN.warnings[detail].text,
      has: (line) => line.warnings.includes(detail),
      ...(detail in DATA.lines.columns ? { stake: (line) => line[detail], stakeLabel: "at stake" } : { stake }),
    },
  };
  return (Object.hasOwn(topics, kind) && topics[kind]) || null;
}

/** Return text without its case, accents and quotes, and with one kind of dash. A phone types curly quotes. */
const folded = (text) =>
  text
    .replace(/['"`´ʼ′″\p{Pi}\p{Pf}„]/gu, "")
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .replace(/\p{Pd}/gu, "-")
    .toLowerCase();
const wordsOf = (text) => folded(text).split(/\s+/).filter(Boolean);

/** Return how well a line matches: 3 for its key or name, 2 for whole words, 1 for parts of words, or else 0. */
function matchOf(line, words) {
  line.names ??= [line.sku, keyOf(line), line.name ?? ""].map((name) => wordsOf(name).join(" "));
  line.text ??= ` ${[...line.names, ...TAGS.map(([column]) => folded(valueOf(line, column) ?? ""))].join(" ")} `;
  if (!words.every((word) => line.text.includes(word))) return 0;
  if (line.names.includes(words.join(" "))) return 3;
  return words.every((word) => line.text.includes(` ${word} `)) ? 2 : 1;
}

const FEW_REJECTED = 5; // Up to this many lead the list. More would push the orders off the screen, and come last.
const REJECTED_SIZE = (LINES.length - LINES.filter(isSolved).length <= FEW_REJECTED ? 1 : -1) * Number.MAX_SAFE_INTEGER;

const STATUSES = {
  ordered: isOrdered,
  unordered: (line) => isSolved(line) && !isOrdered(line),
  solved: isSolved,
  rejected: (line) => !isSolved(line),
};

const SORTS = {
  item: lineName,
  units: quantityOf,
  packs: (line) => (line.pack_size ? quantityOf(line) / line.pack_size : 0),
  cost: costOf,
  spend: spendOf,
  profit: profitOf,
};

/** Return the chosen lines. Exact matches lead. Then comes the sorted column, or else the best match and most money. */
function selectedLines(chosen) {
  const [filters, topic, words] = [filtersIn(chosen), topicOf(chosen.get("show")), wordsOf(chosen.get("search") ?? "")];
  const [column, direction] = (chosen.get("sort") ?? "").split(":");
  const isSorted = Object.hasOwn(SORTS, column);
  const size = (line) => (isSolved(line) ? suggestedSpendOf(line) : REJECTED_SIZE);
  const hasStatus = Object.hasOwn(STATUSES, chosen.get("lines")) ? STATUSES[chosen.get("lines")] : () => true;
  const key = isSorted ? SORTS[column] : (topic?.stake ?? size);
  const found = LINES.filter((line) => filters.every(([name, , choice]) => asChoice(valueOf(line, name)) === choice))
    .filter((line) => hasStatus(line) && (topic?.has(line) ?? true))
    .map((line) => ({ line, match: words.length ? matchOf(line, words) : 1, key: key(line) }))
    .filter(({ match }) => match);
  const compare = column === "item" ? NATURAL.compare : (one, other) => one - other;
  const sign = isSorted && direction === "ascending" ? 1 : -1;
  const rank = ({ line, match }) => (isSorted ? 2 * (match === 3) + isSolved(line) : match);
  found.sort((one, other) => rank(other) - rank(one) || sign * compare(one.key, other.key));
  return found.map(({ line }) => line);
}
