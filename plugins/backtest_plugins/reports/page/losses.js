// Losses by origin, worked out from the forecasts so that the page need not carry them as well.
const sum = (values) => values.reduce((total, value) => total + value, 0);

// For one forecaster: a Map from each judged origin to `score` of its error, averaged over the cells' targets.
function byOrigin(cells, forecaster, score) {
  const scaled = DATA.log ? Math.log : (price) => price;
  const scores = new Map();
  for (const cell of cells) {
    const [origins, actual, judged] = [cell.origins, cell.actual, cell.judged].map(numbers);
    numbers(cell.forecasts[forecaster]).forEach((forecast, t) => {
      const error = scaled(actual[t]) - scaled(forecast);
      if (judged[t] && isFinite(error)) scores.set(origins[t], [...(scores.get(origins[t]) ?? []), score(error)]);
    });
  }
  const whole = [...scores].filter(([, values]) => values.length === cells.length);
  return new Map(whole.map(([origin, values]) => [origin, sum(values) / values.length]));
}

function running(values) {
  let total = 0;
  return values.map((value) => (total += value));
}

// The mean of each `width` values in a row; as much shorter than `values` as that leaves.
function moving(values, width) {
  const totals = [0, ...running(values)];
  return totals.slice(width).map((total, t) => (total - totals[t]) / width);
}
