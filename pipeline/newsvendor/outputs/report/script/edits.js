// Holds the buyer's quantities. The browser keeps them under the run's id, so no other run sees them.

const STORAGE_KEY = `newsvendor ${RUN.run_id}`;
const FORMULA = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/;

const edits = {
  quantities: {}, // by the line's index
  file: null, // the name of the saved file, while it has exactly these quantities
  isKept: true, // whether the browser lets us store them

  lines: () => Object.keys(edits.quantities).map((index) => LINES[index]),

  load() {
    try {
      const { quantities = {}, file = null } = JSON.parse(localStorage.getItem(STORAGE_KEY)) ?? {};
      Object.assign(edits, { quantities, file });
    } catch {
      edits.isKept = false;
    }
  },

  update(quantities, file = null) {
    Object.assign(edits, { quantities, file });
    try {
      localStorage.setItem(STORAGE_KEY, JSON.stringify({ quantities, file }));
    } catch {
      edits.isKept = false;
    }
    dispatchEvent(new Event("edit"));
  },

  set(line, quantity) {
    if (quantity === quantityOf(line)) return;
    const quantities = { ...edits.quantities, [line.index]: quantity };
    if (quantity === line.order_quantity) delete quantities[line.index];
    edits.update(quantities);
  },
};

const quantityOf = (line) => edits.quantities[line.index] ?? line.order_quantity ?? 0;
const isOrdered = (line) => quantityOf(line) > 0;
const isWaiting = (line, quantity = quantityOf(line)) => line.buy_on !== undefined && quantity === 0;
const isPlaced = (order) => order.lines.some(isOrdered);
const isEdited = (line) => line.index in edits.quantities;

/** Return a cell of a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe, as in `export`. */
const csvCell = (text) => `"${FORMULA.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;

/** Return a name with the local time. With one fixed name, the browser would keep it for the oldest file. */
function fileName() {
  const local = new Date(Date.now() - new Date().getTimezoneOffset() * 60_000);
  return `orders-${local.toISOString().slice(0, 19).replace("T", "-").replaceAll(":", "")}.csv`;
}

/** Download the edited lines as the file that `accept --from` and `export --from` take. */
function saveEdits() {
  const row = (line) =>
    [csvCell(line.sku), csvCell(line.location ?? ""), quantityOf(line), spendOf(line).toFixed(2), RUN.run_id].join();
  const rows = ["\ufeffsku,location,order_quantity,purchase_cost,run_id", ...edits.lines().map(row), ""];
  const href = URL.createObjectURL(new Blob([rows.join("\r\n")], { type: "text/csv" }));
  const file = fileName();
  element("a", { href, download: file }).click();
  edits.update(edits.quantities, file);
}
