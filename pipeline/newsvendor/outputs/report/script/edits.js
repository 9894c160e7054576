// Holds the buyer's quantities. The browser keeps them under the run's id, so no other run sees them.

const STORAGE_KEY = `newsvendor ${RUN.run_id}`;
const FORMULA = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/;

const edits = {
  quantities: {}, // by the line's index
  unread: {}, // what was typed and is no quantity, by the line's index
  file: null, // the name of the saved file, while it has exactly these quantities
  isKept: true, // whether the browser lets us store them
  undos: [], // the state before each edit, with its line
  redos: [],

  lines: () => Object.keys(edits.quantities).map((index) => LINES[index]),
  state: () => ({ quantities: edits.quantities, unread: edits.unread }),

  /** Read what this tab or another has stored. An earlier state can't be restored over another tab's changes. */
  load() {
    try {
      const { quantities = {}, file = null } = JSON.parse(localStorage.getItem(STORAGE_KEY)) ?? {};
      Object.assign(edits, { quantities, file, undos: [], redos: [] });
    } catch {
      edits.isKept = false;
    }
  },

  store({ quantities, unread }, file = null) {
    Object.assign(edits, { quantities, unread, file });
    try {
      localStorage.setItem(STORAGE_KEY, JSON.stringify({ quantities, file }));
    } catch {
      edits.isKept = false;
    }
    dispatchEvent(new Event("edit"));
  },

  /** Move to a new state. Changes with the same `gesture`, such as the digits of one number, are undone as one. */
  change(state, line = null, gesture = Symbol()) {
    const isSame = (other) => ["quantities", "unread"].every((name) => isEqual(state[name], other[name]));
    if (isSame(edits)) return;
    if (edits.undos.at(-1)?.gesture !== gesture) edits.undos.push({ ...edits.state(), line, gesture });
    else if (isSame(edits.undos.at(-1))) edits.undos.pop();
    edits.redos = [];
    edits.store(state);
  },

  /** Set a line's quantity. `text` is what stands in its field, if that is no quantity. */
  set(line, quantity, { text, gesture } = {}) {
    const quantities = { ...edits.quantities, [line.index]: quantity };
    const unread = { ...edits.unread, [line.index]: text };
    if (quantity === line.order_quantity) delete quantities[line.index];
    if (text === undefined) delete unread[line.index];
    edits.change({ quantities, unread }, line, gesture);
  },

  /** Restore the last state in `from`, keep the present one in `to`, and return the line that changed, if one did. */
  travel(from, to) {
    const entry = from.pop();
    if (!entry) return null;
    to.push({ ...edits.state(), line: entry.line });
    edits.store(entry);
    return entry.line;
  },
  undo: () => edits.travel(edits.undos, edits.redos),
  redo: () => edits.travel(edits.redos, edits.undos),
};

const isEqual = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/** Return what `compute` would with this quantity of the line, and the other lines as they stand. */
function supposing(line, quantity, compute) {
  const { quantities } = edits;
  edits.quantities = { ...quantities, [line.index]: quantity };
  try {
    return compute();
  } finally {
    edits.quantities = quantities;
  }
}

const quantityOf = (line) => edits.quantities[line.index] ?? line.order_quantity ?? 0;
const isOrdered = (line) => quantityOf(line) > 0;
const isWaiting = (line, quantity = quantityOf(line)) => line.buy_on !== undefined && quantity === 0;
const isPlaced = (order) => order.lines.some(isOrdered);
const isEdited = (line) => line.index in edits.quantities;
const isUnread = (line) => line.index in edits.unread;

/** Return a cell of a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe, as in `export`. */
const csvCell = (text) => `"${FORMULA.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;

/** Return a name with the local time. With one fixed name, the browser would keep it for the oldest file. */
function fileName() {
  const local = new Date(Date.now() - new Date().getTimezoneOffset() * 60_000);
  return `orders-${local.toISOString().slice(0, 19).replace("T", "-").replaceAll(":", "")}.csv`;
}

/** Download the edited lines as the file that `accept --from` and `export --from` take. */
function saveEdits() {
  const cost = (line) => toTheCent(spendOf(line)).toFixed(2);
  const row = (line) =>
    [csvCell(line.sku), csvCell(line.location ?? ""), quantityOf(line), cost(line), RUN.run_id].join();
  const rows = ["\ufeffsku,location,order_quantity,purchase_cost,run_id", ...edits.lines().map(row), ""];
  const href = URL.createObjectURL(new Blob([rows.join("\r\n")], { type: "text/csv" }));
  const file = fileName();
  element("a", { href, download: file }).click();
  edits.store(edits.state(), file);
}
