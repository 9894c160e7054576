// Draws a line's stock and its coming deliveries. Days count from the first day planned.

const DAY = 86_400_000;
const DELIVERIES = { "open-order": "On order", covered: "Tonight's order", forecast: "Planned" };

const dayNumber = (date) => (new Date(date) - new Date(RUN.planned_from)) / DAY;
const dateAfter = (count) => new Date(Date.parse(RUN.planned_from) + count * DAY).toISOString().slice(0, 10);
const daysIn = (text) => text?.split(",").map(Number) ?? [];
const hasStockChart = (line) => Boolean(line.stock_path ?? line.open_units ?? line.planned_units);

/** Return what is coming, with tonight's order as the buyer has it. */
function deliveriesOf(line) {
  const listed = (kind, days, amounts) => daysIn(days).map((at, place) => ({ kind, at, quantity: amounts[place] }));
  const tonight = { kind: "covered", at: dayNumber(line.arrives_on ?? RUN.planned_from), quantity: quantityOf(line) };
  return [
    ...listed("open-order", line.open_days, line.open_units),
    tonight,
    ...listed("forecast", line.planned_days, line.planned_units),
  ].filter(({ quantity }) => quantity > 0);
}

/** Return the stock by day. The run's path has only the open orders, so newer ones serve the demand that it missed. */
function stockPath(line, deliveries) {
  const starts = daysIn(line.stock_days);
  const afterCover = line.covers_until ? dayNumber(line.covers_until) + 1 : 0;
  let added = 0;
  return starts.flatMap((at, place) => {
    const end = starts[place + 1] ?? Math.max(afterCover, at + 1);
    const coming = (kinds, from, to) =>
      sum(deliveries.map((each) => (kinds.includes(each.kind) && each.at >= from && each.at < to ? each.quantity : 0)));
    added += coming(["covered", "forecast"], at, end) * (line.yield_rate ?? 1);
    const opening = line.stock_path[place] + added;
    added = Math.max(added - line.stock_short[place], 0);
    const isLast = place === starts.length - 1;
    const left = isLast
      ? line.stock_left
      : line.stock_path[place + 1] - coming(["open-order"], end, starts[place + 2] ?? Math.max(afterCover, end + 1));
    return [
      [at, opening],
      [end, Math.min(Math.max(left, 0) + added, opening)],
    ];
  });
}

function stockChart(line) {
  const deliveries = deliveriesOf(line);
  const path = stockPath(line, deliveries);
  const stockEnd = path.at(-1)?.[0] ?? 0;
  const span = Math.max(stockEnd, ...deliveries.map(({ at }) => at + 1), 1);
  const stacked = new Map(); // by day
  for (const each of deliveries) stacked.set(each.at, (each.top = (stacked.get(each.at) ?? 0) + each.quantity));
  const highest = Math.max(...stacked.values(), ...path.map(([, stock]) => stock), line.reorder_point ?? 0) || 1;
  const x = (at) => CHART.left + ((CHART.width - CHART.left - 2) * at) / span;
  const y = (quantity) => FLOOR - ((FLOOR - CHART.top) * quantity) / highest;
  const width = Math.min(Math.max(x(1) - x(0) - 1, 2), 14);
  const inWords = ({ kind, at, quantity }) => `${day(dateAfter(at))}: ${DELIVERIES[kind]}, ${units(quantity)}`;
  const bars = deliveries.map((each) => {
    const box = {
      class: each.kind,
      x: x(each.at),
      y: y(each.top),
      width,
      height: Math.max(FLOOR - y(each.quantity), 1),
    };
    return shape("rect", box, shape("title", {}, inWords(each)));
  });
  const curve = (kind, points) =>
    shape("polyline", { class: kind, points: points.map(([at, quantity]) => `${x(at)},${y(quantity)}`).join(" ") });
  const level = line.reorder_point > 0 && [0, span].map((at) => [at, line.reorder_point]);
  const legend = [
    path.length > 0 && ["on-shelf", `Stock, to ${day(dateAfter(stockEnd - 1))}`],
    level && ["reorder", "Reorder point"],
    ...Object.entries(DELIVERIES).filter(([kind]) => deliveries.some((each) => each.kind === kind)),
  ];
  return chartFigure(
    ["Expected stock and coming deliveries", ...deliveries.slice(0, 10).map(inWords)].join(". "),
    { highest, first: RUN.planned_from, last: dateAfter(span - 1) },
    [bars, level && curve("reorder", level), path.length > 0 && curve("on-shelf", path)],
    legend.filter(Boolean),
  );
}
