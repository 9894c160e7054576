// Reads the run's data: a line for each SKU, the groups that share a limit or a discount, and the purchase orders.

const DATA = JSON.parse(byId("order-data").textContent);
const RUN = DATA.run;
const NATURAL = new Intl.Collator("en", { numeric: true });

/** Return an object for each row of a table of columns. A blank cell leaves its property undefined. */
function rowsOf({ count, columns }) {
  const rows = Array.from({ length: count }, (_, index) => ({ index }));
  for (const [name, column] of Object.entries(columns)) {
    for (const row of rows) {
      const value =
        column.codes === undefined ? column[row.index] : column.values[column.codes[row.index] ?? column.codes];
      row[name] = value ?? undefined;
    }
  }
  return rows;
}

const LINES = rowsOf(DATA.lines);
const GROUPS = new Map(rowsOf(DATA.groups).map((group) => [group.number, { ...group, members: [] }]));
const HOLDS_ALL = LINES.length === RUN.rows;

const valueOf = (line, column) => (line[column] === undefined ? null : String(line[column]));
const keyOf = (line) => (line.location === undefined ? line.sku : `${line.sku} at ${line.location}`);
const isSolved = (line) => line.rejection === undefined;
const isInUse = ([column]) => column in DATA.lines.columns;
const compareValues = (one, other) => (one === null) - (other === null) || NATURAL.compare(one, other);

/** Each entry of these lists is a column's name in a line, and its header. */
const [BY, TAGS, SENT] = ["by", "tags", "sent"].map((use) => RUN.columns[use].filter(isInUse));
const splitsOrders = (column) => BY.some(([name]) => name === column);

/** Return a line's values of these tags for people, without its location, which is part of its key. */
const tagsInWords = (line, tags) =>
  tags
    .filter(([column]) => column !== "location" && line[column] !== undefined)
    .map(([column, header]) => labelled(header, valueOf(line, column)));

for (const line of LINES) {
  line.sku ??= `Row ${line.row}`;
  line.name = line[RUN.columns.name[0]?.[0]];
  line.warnings = line.warnings?.split(",") ?? [];
  line.groups = (line.groups ?? []).map((number, place) => {
    GROUPS.get(number).members.push({ line, amount: line.group_amounts[place] });
    return GROUPS.get(number);
  });
  line.groupBreak = line.groups.find((group) => group.discounts);
  line.suggestedDiscount = line.groupBreak?.discount ?? 0;
  line.isDropped = line.moved_by !== undefined && line.groups.some((group) => group.status === "dropped");
  if (line.buy_on) putOff(line);
}

/** Take a later purchase off tonight's order, and off its shared limits. Its budget and group break still count it. */
function putOff(line) {
  Object.assign(line, { waiting: line.order_quantity, order_quantity: 0 });
  line.groups.forEach((group, place) => {
    if (group.discounts || group.group_by === "budget_group") return;
    const left = group.total - line.waiting * (line.group_amounts[place] ?? line.unit_cost_paid);
    group.total = left < 1e-9 * group.total ? 0 : left;
    group.fee_paid = group.total > 0 && !(group.total * RUN.tolerance >= group.free_from) ? group.fee : 0;
  });
}

function purchaseOrders() {
  const orders = new Map();
  for (const line of LINES) {
    const values = BY.map(([column]) => valueOf(line, column));
    const key = JSON.stringify(values);
    if (!orders.has(key)) orders.set(key, { values, lines: [] });
    line.order = orders.get(key);
    line.order.lines.push(line);
    line.order.number ??= line.order_number;
    line.order.rank ??= line.export_rank;
  }
  const compare = (one, other) =>
    one.values.map((value, place) => compareValues(value, other.values[place])).find(Boolean);
  return [...orders.values()].sort((one, other) => compare(one, other) ?? 0);
}

const ORDERS = purchaseOrders();
const orderNames = (order) => order.values.map((value, place) => labelled(BY[place][1], value));
const lineName = (line) => (line.name === undefined ? keyOf(line) : `${line.name}, ${keyOf(line)}`);
