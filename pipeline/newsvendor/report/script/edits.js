// Holds the buyer's quantities. The browser keeps them under the run's id, so no other run sees them.

const STORAGE_KEY = `newsvendor ${RUN.run_id}`;
const FORMULA = /^(\s*[=+\-@＝＋－＠]|[\t\r\n])/;

const edits = {
  quantities: {}, // by the line's index
  isSaved: true, // whether the last file that was saved has them all
  isKept: true, // whether the browser lets us store them

  lines: () => Object.keys(edits.quantities).map((index) => LINES[index]),

  load() {
    try {
      const { quantities = {}, isSaved = true } = JSON.parse(localStorage.getItem(STORAGE_KEY)) ?? {};
      Object.assign(edits, { quantities, isSaved });
    } catch {
      edits.isKept = false;
    }
  },

  update(quantities, isSaved = false) {
    Object.assign(edits, { quantities, isSaved });
    try {
      localStorage.setItem(STORAGE_KEY, JSON.stringify({ quantities, isSaved }));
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
const isEdited = (line) => line.index in edits.quantities;

/** Return a cell of a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe, as in `export`. */
const csvCell = (text) => `"${FORMULA.test(text) ? "'" : ""}${text.replaceAll('"', '""')}"`;
const EDITS_FILE = `orders-${RUN.run_id}.csv`;

/** Download the edited lines as the file that `accept --from` and `export --from` take. */
function saveEdits() {
  const row = (line) =>
    [csvCell(line.sku), csvCell(line.location ?? ""), quantityOf(line), spendOf(line).toFixed(2), RUN.run_id].join();
  const rows = ["\ufeffsku,location,order_quantity,purchase_cost,run_id", ...edits.lines().map(row), ""];
  const href = URL.createObjectURL(new Blob([rows.join("\r\n")], { type: "text/csv" }));
  element("a", { href, download: EDITS_FILE }).click();
  edits.update(edits.quantities, true);
}
