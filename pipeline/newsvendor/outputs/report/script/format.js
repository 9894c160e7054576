// Formats figures, dates and users' text as the rest of the product does.

const TWO_DECIMALS = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const UP_TO_FOUR = new Intl.NumberFormat("en", { maximumFractionDigits: 4 });
const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];

/** Round half a cent up, whatever error a sum has. `export` does the same. */
const toTheCent = (amount) => Math.floor((Math.round(amount * 1e6) + 5000) / 1e4) / 100;
/** Add up amounts as they are shown, so that a total is the sum of its lines. */
const totalOfCents = (amounts) => toTheCent(sum(amounts.map(toTheCent)));
const money = (amount) => TWO_DECIMALS.format(toTheCent(amount) || 0);
const units = (quantity) => UP_TO_FOUR.format(quantity || 0);
const roughUnits = (quantity) => units(Number(quantity.toFixed(quantity >= 100 ? 0 : 1)));
const unitCost = (cost) => (Math.abs(toTheCent(cost) - cost) < 1e-9 ? money(cost) : units(cost));
const percent = (share) => `${units(Number((100 * share).toFixed(1)))}%`;
/** An estimated chance is never 0% or 100%, since the estimate may have missed a rare outcome. */
const chance = (share) => (share < 0.001 ? "under 0.1%" : share > 0.999 ? "over 99.9%" : percent(share));
const countOf = (count, noun) => `${units(count)} ${noun}${count === 1 ? "" : "s"}`;
const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const codeInWords = (code) => capitalised(code.replaceAll("_", " "));
const day = (date) => `${WEEKDAYS[new Date(date).getUTCDay()]} ${date}`;
const SHORT_DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
const shortDay = (date) => SHORT_DAY.format(new Date(date));
const days = (first, last) => (first === last ? day(first) : `${day(first)} to ${day(last)}`);
const sum = (values) => values.reduce((total, value) => total + value, 0);

/** Spell out control characters, so that a name can't break a line or turn the text around it. */
function printable(text) {
  return text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (letter) => {
    const code = letter.charCodeAt(0);
    const [mark, digits] = code < 256 ? ["x", 2] : ["u", 4];
    return `\\${{ "\n": "n", "\r": "r", "\t": "t" }[letter] ?? mark + code.toString(16).padStart(digits, "0")}`;
  });
}

/** Return a column's value for people. A bare number gets the column's name, as in "Department 12". */
function labelled(header, value) {
  if (value === null) return `No ${header.replaceAll("_", " ")}`;
  if (/^(\s*|"\s*")$/.test(value)) return `Blank ${header.replaceAll("_", " ")}`;
  return /\p{L}/u.test(value) ? value : `${codeInWords(header)} ${value}`;
}
